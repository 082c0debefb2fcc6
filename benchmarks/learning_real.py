"""The decoders on the real recording: python benchmarks/learning_real.py [PART ...]

The parts are labelled, decomposed, drive and streaming; and, only if named, limbs.
This scores the signal from 18 s on, which is for reporting. Choose nothing by it.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from common import chosen_parts, outside_data, print_table
from learning_tools import agreements, drive_estimates, options_of

import twin
from twin.decoding.neural_drive import correlation, neural_drive

SCORED_S, LABELS_END_S = (18, 26), (12, 15, 18)
DRIVE_SPANS_S = [(8, 25), (18, 25)]
ROWS = [
    *((labels_s, "Shipped") for labels_s in (1, 4, 8)),
    *((4, method) for method in ("Shipped, no steps", "Shipped, 200 steps")),
    *((labels_s, "Linear filter") for labels_s in (1, 4)),
]


def over_splits(real: twin.Recording, rows: list[tuple[int, str]]) -> Iterator[list[str]]:
    for labels_s, method in rows:
        windows_s = [(end_s - labels_s, end_s) for end_s in LABELS_END_S]
        scores = np.array(
            [agreements(real, window_s, SCORED_S, **options_of(method)) for window_s in windows_s]
        )
        by_split = [f"{x:.3f}" for x in (*scores.mean(axis=1), scores.mean())]
        yield [f"{labels_s} s", method, *by_split, f"{scores.mean(axis=0).min():.2f}"]


def labelled(real: twin.Recording) -> Iterator[list[str]]:
    yield from over_splits(real, [*ROWS, (1, "From scratch"), (4, "From scratch")])
    backwards = agreements(real, (21, 25), (8, 18))
    print(
        "Trained on 21 to 25 s and scored on 8 to 18 s:", np.round(backwards, 3), f"{np.mean(backwards):.3f}"
    )


def with_found_units(real: twin.Recording) -> twin.Recording:
    """Those of `twin.decompose` that fire at least three times in each shortest window of labels."""
    found = twin.decompose(real)
    counts = [list(map(len, found.between(end_s - 1, end_s).spike_trains())) for end_s in LABELS_END_S]
    units = np.flatnonzero(np.min(counts, axis=0) >= 3)
    print(f"{len(units)} of {found.n_units} units.", file=sys.stderr)
    return real.with_discharges([found.discharges(unit) for unit in units])


def decomposed(real: twin.Recording) -> Iterator[list[str]]:
    yield from over_splits(with_found_units(real), ROWS)


def limbs(real: twin.Recording) -> Iterator[list[str]]:
    """With the labelled units, and then with the decomposed ones."""
    for recording in (real, with_found_units(real)):
        yield from over_splits(recording, [(4, "Limbs")])


def drive(real: twin.Recording) -> Iterator[list[str]]:
    true = neural_drive(real.spike_sample, real.n_samples, real.sampling_rate_hz)
    spans = [slice(None), *(real.samples_between(*span_s) for span_s in DRIVE_SPANS_S)]
    stream = twin.DriveModel().stream(real.between(8, 13))
    live = np.concatenate([stream.push(real.emg)[1], stream.finish()[1]])
    for name, estimate in (drive_estimates(real) | {"A stream, calibrated on 8 to 13 s": live}).items():
        yield [name, *(f"{correlation(estimate[span], true[span]):.3f}" for span in spans)]


def streaming(real: twin.Recording) -> Iterator[list[str]]:
    decoder, part = twin.finetune(real.between(8, 12)), real.between(8, 18)
    whole = decoder.decode(part)
    for size in (8, 32, 256):
        stream, pairs, times_s = decoder.stream(), [], []
        for start in range(0, part.n_samples, size):
            before = time.process_time()
            found = stream.push(part.emg[start : start + size])
            times_s.append(time.process_time() - before)
            pairs += zip(*found, strict=True)
        pairs += zip(*stream.finish(), strict=True)
        same = sorted(pairs) == sorted(zip(whole.spike_sample, whole.spike_unit, strict=True))
        delays_ms = [
            decoder.delay_ms,
            1000 * (size - 1) / part.sampling_rate_hz,
            1000 * np.percentile(times_s, 99),
        ]
        speed = f"{part.duration_s / sum(times_s):.0f}"
        yield [str(size), speed, *(f"{x:.1f}" for x in (*delays_ms, sum(delays_ms))), "yes" if same else "NO"]


DELAYS = ["Look-ahead, ms", "Wait for the block, ms", "Computing (99th percentile), ms", "Delay, ms"]
SPLITS = ["Labels", "Decoder", *(f"Ending at {end_s} s" for end_s in LABELS_END_S), "Mean", "Worst unit"]
TABLES = {
    "labelled": (labelled, SPLITS),
    "decomposed": (decomposed, SPLITS),
    "limbs": (limbs, SPLITS),
    "drive": (drive, ["Estimate", "r, whole recording", "r, 8 to 25 s", "r, 18 to 25 s"]),
    "streaming": (streaming, ["Block, samples", "Times real time", *DELAYS, "Same as `decode`"]),
}

if __name__ == "__main__":
    for rows, header in map(TABLES.get, chosen_parts(TABLES, only_if_named=["limbs"])):
        print_table(header, rows(twin.read(outside_data("sample"))))

"""Each paper's networks on a simulation like its own.

python benchmarks/learning_papers.py [wen-whitened wen-multi wen-single urh drive]

One seed. Wen's decoders train for as long as in their paper, which takes 6 to 15 CPU minutes for each.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from common import chosen_parts, print_table, timed
from learning_tools import clearest_units, spread

import twin
from twin.decoding.neural_drive import correlation, neural_drive, smoothed
from twin.decoding.supervised.conditioning import Conditioning
from twin.decoding.supervised.distinctness import distinct_units
from twin.learning.papers.wen import STEP
from twin.learning.papers.wen_drive import MOST_UNITS

DRAFT = ["solver.resolution=draft"]
OURS = ("linear", "gru")
# What Wen leaves open is taken from the simulator that he cites (Konstantin et al. 2020).
WEN_SCENE = [
    "solver.backend=analytic",
    "snap_discharges=true",
    "muscles.muscle.territory=[0.004, 0.25]",
    "muscles.muscle.unit_endplate_sd_mm=2",
    "muscles.muscle.rate_coding={min_hz=9.5, max_hz=40, peak_drop_hz=10, gain_hz=48}",
]
WEN_PUBLISHED = {"wen-multi": "0.95, 0.97", "wen-single": "0.98, 0.98"}
URH = {  # steps, and the published figures
    "urh-dense": (16_000, "90 ± 6, 39 ± 31"),
    "urh-lstm": (6000, "97 ± 5, 26 ± 20"),
    "urh-cnn": (10_000, "98 ± 3, 23 ± 14"),
}
DRIVE_STEPS = 2500


def trained(
    labelled: twin.Recording, test: twin.Recording, model: str, steps: int | None
) -> tuple[Any, list[str]]:
    decoder, seconds = timed(twin.finetune, labelled, model=model, steps=steps)
    units = twin.score(decoder.decode(test), test, min_agreement=0).units
    return units, [f"`{model}`", str(len(units)), str(decoder.model.settings["steps"]), f"{seconds.cpu:.0f}"]


def is_sure(unit: Any) -> bool:
    return min(unit.sensitivity, unit.precision) > 0.99


@cache
def wen_s_units() -> tuple[twin.Recording, list[np.ndarray]]:
    """The plateau, labelled by blind decomposition, and the same units' true discharges with that timing.

    Wen's reference method has one linear filter for each unit, and finds his at over 99 %. Ours also peels
    units off, and so finds fainter ones. Those are left out. The rest are in order of PNR, best first.
    """
    plateau = twin.simulate(twin.Scene.load("wen2021", WEN_SCENE)).between(10, 70)
    found = twin.decompose(plateau)
    filtered = twin.UnitFilters.fit(found, band_hz=(20, 750)).decode(plateau)
    peeled, linear = (
        {unit.true_unit: unit for unit in twin.score(each, plateau).units if is_sure(unit)}
        for each in (found, filtered)
    )
    best = sorted((peeled[unit] for unit in peeled.keys() & linear.keys()), key=lambda unit: -unit.pnr_db)
    print(f"{found.n_units} units, {len(peeled)} over 99 %, {len(best)} also by filter.", file=sys.stderr)
    true = [plateau.discharges(unit.true_unit) + unit.lag_samples for unit in best]
    true = [train[(train >= 0) & (train < plateau.n_samples)] for train in true]
    return plateau.with_discharges([found.discharges(unit.found_unit) for unit in best]), true


def frame_scores(found: np.ndarray, true: np.ndarray) -> tuple[float, float, float]:
    """Sensitivity and precision as in section 3.4.1, where a hit lies in the same frame of 20 samples.

    The third figure is the sensitivity if the frames on either side count too.
    """
    middle = found[0] if len(found) else 0  # Wen's networks report the middles of their frames
    ours, theirs = (np.unique((train - middle + STEP // 2) // STEP) for train in (found, true))
    hits, near = (np.isin(theirs, ours[:, None] + shifts).sum() for shifts in ([0], [-1, 0, 1]))
    return hits / len(theirs), hits / max(len(ours), 1), near / len(theirs)


def wen(models: Sequence[str]) -> Iterator[list[str]]:
    """Two thirds of the plateau train, and the last tests."""
    labelled, true = wen_s_units()
    test = labelled.with_discharges(true).between(40, 60)
    for model in models:
        decoder, seconds = timed(twin.finetune, labelled.between(0, 40), model=model)
        scores = list(map(frame_scores, decoder.decode(test).spike_trains(), test.spike_trains()))
        by_unit = " ".join(f"{sensitivity:.2f}" for sensitivity, *_ in scores)
        cost = [str(len(scores)), str(decoder.model.settings["steps"]), f"{seconds.cpu:.0f}"]
        yield [f"`{model}`", *cost, *map(spread, np.transpose(scores)), WEN_PUBLISHED.get(model, ""), by_unit]


def urh() -> Iterator[list[str]]:
    """25 s train, 12.5 s validate and 12.5 s test, at 20 dB and with a tolerance of 0.5 ms."""
    recording = clearest_units(twin.simulate(twin.Scene.load("urh", DRAFT)), (0, 37.5), 5)
    for model, (steps, published) in (dict.fromkeys(OURS, (None, "")) | URH).items():
        units, row = trained(recording.between(0, 37.5), recording.between(37.5, 50), model, steps)
        measured = ([100 * u.precision for u in units], [100 * u.miss_rate for u in units])
        yield [*row, *(spread(values, 0) for values in measured), published]


def drive() -> Iterator[list[str]]:
    """Trapezoids to 25 % with 2 s of rest at either end. Four subjects train, and four others test."""
    trapezoid = "{kind='trapezoid', level=0.25, start_s=2, ramp_s=5, hold_s=10}"
    muscles = ("flexor_digitorum_superficialis", "flexor_carpi_radialis", "palmaris_longus")
    overrides = [*DRAFT, "seed=606", "duration_s=24", "noise.snr_db=20"]
    population = twin.Population.load(
        "population", overrides + [f"muscles.{m}.drive={trapezoid}" for m in muscles]
    )
    training = [twin.simulate(population.draw(1000 + subject, k)) for subject in range(4) for k in range(3)]
    model, seconds = timed(twin.pretrain, training, model="wen-drive", steps=DRIVE_STEPS)
    scores: dict[str, list[float]] = {}
    for recording in (twin.simulate(population.draw(subject)) for subject in range(4)):
        signal, trains = Conditioning.fit(recording).apply(recording.emg), recording.spike_trains()
        counted = [trains[unit] for unit in distinct_units(signal, trains, 2048)[:MOST_UNITS]]
        true = neural_drive(np.concatenate(counted), recording.n_samples, 2048)
        estimates = {
            "RMS envelope": np.sqrt(smoothed(np.square(signal).mean(axis=1), 2048)),
            "`drive`, as shipped": twin.estimate_drive(recording).labels["neural_drive"].values,
            "`wen-drive`": twin.estimate_drive(recording, model=model).labels["neural_drive"].values,
        }
        plateau = recording.samples_between(7.5, 16.5)
        for name, estimate in estimates.items():
            scores.setdefault(name, []).append(
                [correlation(estimate[s], true[s]) for s in (slice(None), plateau)]
            )
    for name, values in scores.items():
        cost = [str(model.settings["steps"]), f"{seconds.cpu:.0f}"] if "wen" in name else ["", ""]
        yield [name, *cost, *map(spread, np.transpose(values)), "0.985 ± 0.005" * ("wen" in name)]


WEN_SCORES = ["Sensitivity", "Precision", "Sensitivity, a frame either way"]
WEN_COLUMNS = ["Model", "Units", "Steps", "CPU s", *WEN_SCORES, "Published", "By unit"]
TABLES = {
    "wen-whitened": (partial(wen, ["linear", "wen-multi-whitened", "wen-single-whitened"]), WEN_COLUMNS),
    "wen-multi": (partial(wen, ["wen-multi"]), WEN_COLUMNS),
    "wen-single": (partial(wen, ["wen-single"]), WEN_COLUMNS),
    "urh": (urh, ["Model", "Units", "Steps", "CPU s", "Precision, %", "Miss rate, %", "Published"]),
    "drive": (drive, ["Estimate", "Steps", "CPU s", "r", "r on the plateau", "Published r"]),
}

if __name__ == "__main__":
    for rows, header in map(TABLES.get, chosen_parts(TABLES)):
        print_table(header, rows())

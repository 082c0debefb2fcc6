"""What the benchmarks of learning share."""

import warnings
from collections.abc import Sequence

import numpy as np
from common import outside_data
from scipy import stats

import twin
from twin.decoding.model import SHIPPED, grouped
from twin.decoding.neural_drive import smoothed
from twin.decoding.scores_pulse import pulse_to_noise_db
from twin.decoding.supervised.conditioning import Conditioning
from twin.decoding.whitening import self_whitened

# A decoder answers with its labels' timing, so it gets no lag. A poor unit keeps what little it scores.
AS_LABELLED = {"max_lag_ms": 0, "min_agreement": 0}
METHODS = {
    "Shipped": {},
    "Shipped, no steps": {"steps": 0},
    "Shipped, 200 steps": {"steps": 200},
    "From scratch": {"scratch": True},
    "Linear filter": {"model": "linear"},
}

warnings.simplefilter("ignore", UserWarning)


def options_of(method: str) -> dict:
    """For `twin.finetune`."""
    return {"start": outside_data("limbs")} if method == "Limbs" else METHODS[method]


def spread(values: Sequence[float], digits: int = 3) -> str:
    mean = f"{np.mean(values):.{digits}f}"
    return mean if len(values) == 1 else f"{mean} ± {np.std(values, ddof=1):.{digits}f}"


def paired(first: np.ndarray, second: np.ndarray) -> list[str]:
    """Over units, as in the paper: Hodges-Lehmann with its interval from the Walsh averages, and Wilcoxon."""
    gains = np.round(100 * (first.mean(axis=0) - second.mean(axis=0)), 9)
    n = len(gains)
    walsh = np.sort(((gains[:, None] + gains) / 2)[np.triu_indices(n)])
    outside = max(int(n * (n + 1) / 4 - 1.96 * np.sqrt(n * (n + 1) * (2 * n + 1) / 24)), 0)
    p = stats.wilcoxon(gains).pvalue if gains.any() else 1.0
    estimate = f"{np.median(walsh):.1f} ({walsh[outside]:.1f} to {walsh[-1 - outside]:.1f})"
    return [estimate, f"{p:.1g}", f"{(gains > 0).sum()} / {(gains < 0).sum()} of {n}"]


def clearest_units(recording: twin.Recording, steady_s: tuple[float, float], most: int) -> twin.Recording:
    """With only the units that the linear filter, given all labels, separates best: Urh's selection.

    They fire at least five times in the first second of `steady_s`.
    """
    steady, first = recording.between(*steady_s), recording.between(steady_s[0], steady_s[0] + 1)
    firing = np.flatnonzero([len(train) >= 5 for train in first.spike_trains()])
    steady = steady.with_discharges([steady.discharges(unit) for unit in firing])
    pulses = twin.finetune(steady, model="linear").decode(steady).labels["pulse_trains"].values
    pnr_db = np.array(
        [pulse_to_noise_db(*pair) for pair in zip(pulses.T, steady.spike_trains(), strict=True)]
    )
    best = firing[np.argsort(-pnr_db)[:most]]
    return recording.with_discharges([recording.discharges(unit) for unit in best])


def agreements(
    recording: twin.Recording, labels_s: tuple[float, float], scored_s: tuple[float, float], **options
) -> list[float]:
    """Each unit's rate of agreement in one window, after fine-tuning on another."""
    decoder = twin.finetune(recording.between(*labels_s), **options)
    part = recording.between(scored_s[0] - 0.5, scored_s[1] + 0.5)
    score = twin.score(decoder.decode(part), part, window_s=(0.5, part.duration_s - 0.5), **AS_LABELLED)
    return [unit.rate_of_agreement for unit in score.units]


def drive_estimates(recording: twin.Recording) -> dict[str, np.ndarray]:
    """The neural drive by the shipped model, by its parts, and by the two simple baselines."""
    rate_hz, signal = recording.sampling_rate_hz, Conditioning.fit(recording).apply(recording.emg)
    network = grouped("network", twin.Model.load(SHIPPED / "drive").group("network"))
    models = {
        "The network alone, cylinders' weights": SHIPPED / "cylinders/drive",
        "The network alone": twin.Model("drive", {}, network),
        "`twin drive`": None,
    }
    return {
        "RMS envelope": np.sqrt(smoothed(np.square(signal).mean(axis=1), rate_hz)),
        "Power of the whitened signal": smoothed(np.square(self_whitened(signal)).mean(axis=1), rate_hz),
    } | {
        name: twin.estimate_drive(recording, model=model).labels["neural_drive"].values
        for name, model in models.items()
    }

"""Each paper's networks on a simulation like its own.

python benchmarks/learning_papers.py [wen wen17 urh drive]

One seed. Wen's decoders train for as long as in their paper, and the others for less.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import chosen_parts, print_table, timed
from learning_tools import clearest_units, spread

import twin
from twin.decoding.neural_drive import correlation, neural_drive, smoothed
from twin.decoding.supervised.conditioning import Conditioning
from twin.decoding.supervised.distinctness import distinct_units
from twin.learning.papers.wen_drive import MOST_UNITS

DRAFT = ["solver.resolution=draft"]
OURS = ("linear", "gru")
URH = {  # steps, and the published figures
    "urh-dense": (16_000, "90 ± 6, 39 ± 31"),
    "urh-lstm": (6000, "97 ± 5, 26 ± 20"),
    "urh-cnn": (10_000, "98 ± 3, 23 ± 14"),
}
DRIVE_STEPS = 2500


def trained(
    labelled: twin.Recording, test: twin.Recording, model: str, steps: int | None = None, **scoring: Any
) -> tuple[Any, list[str]]:
    decoder, seconds = timed(twin.finetune, labelled, model=model, steps=steps)
    units = twin.score(decoder.decode(test), test, min_agreement=0, **scoring).units
    return units, [f"`{model}`", str(len(units)), str(decoder.model.settings["steps"]), f"{seconds.cpu:.0f}"]


def wen(n_units: int, single_every: int) -> Iterator[list[str]]:
    """Two thirds of the plateau train and one tests. A hit lies within a frame's reach of the discharge."""
    every = clearest_units(twin.simulate(twin.Scene.load("wen2021", DRAFT)), (10, 50), n_units)
    some = every.with_discharges(every.spike_trains()[::single_every])  # a network for each is costly
    runs = [(model, every, "") for model in OURS]
    runs += [("wen-multi", every, "0.95, 0.97"), ("wen-single", some, "0.98, 0.98")]
    for model, recording, published in runs:
        units, row = trained(recording.between(10, 50), recording.between(50, 70), model, tolerance_ms=5)
        yield [*row, spread([u.sensitivity for u in units]), spread([u.precision for u in units]), published]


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


WEN_COLUMNS = ["Model", "Units", "Steps", "CPU s", "Sensitivity", "Precision", "Published"]
TABLES = {
    "wen": (partial(wen, n_units=5, single_every=1), WEN_COLUMNS),
    "wen17": (partial(wen, n_units=17, single_every=4), WEN_COLUMNS),
    "urh": (urh, ["Model", "Units", "Steps", "CPU s", "Precision, %", "Miss rate, %", "Published"]),
    "drive": (drive, ["Estimate", "Steps", "CPU s", "r", "r on the plateau", "Published r"]),
}

if __name__ == "__main__":
    for rows, header in map(TABLES.get, chosen_parts(TABLES)):
        print_table(header, rows())

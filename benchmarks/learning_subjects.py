"""Our decoders on unseen simulated subjects: python benchmarks/learning_subjects.py [PART ...]

The parts are splits, amounts, limits and drive; and, only if named, limbs.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from common import chosen_parts, print_table
from learning_tools import AS_LABELLED, agreements, clearest_units, drive_estimates, options_of, paired

import twin
from twin.decoding.matching import correlogram, distance_to
from twin.decoding.model import SHIPPED
from twin.decoding.neural_drive import correlation, neural_drive
from twin.decoding.supervised.conditioning import Conditioning
from twin.decoding.supervised.distinctness import distinct_units

UNSEEN = ["solver.resolution=draft", "duration_s=20", "seed=606"]
MUSCLES = {"forearm": "flexor_carpi_radialis", "shin": "tibialis_anterior", "thigh": "vastus_lateralis"}
STEADY_S, N_FOREARMS, N_UNITS = (3, 17), 5, 8
SPLITS = {3: (9, 17), 8: (12, 17), 13: (3, 11)}  # where the labels start, and the seconds that are scored


@cache
def forearms() -> list[twin.Recording]:
    """Of the example `population`, on which no weights were trained."""
    return [twin.simulate(twin.Population.load("population", UNSEEN).draw(i)) for i in range(N_FOREARMS)]


@cache
def human_limbs() -> list[twin.Recording]:
    """New subjects of the populations that the limbs' weights were trained on, holding 20 %."""
    recordings = []
    for limb, muscle in MUSCLES.items():
        effort = f"muscles.{muscle}.effort={{kind='trapezoid', level=0.2, ramp_s=2}}"
        population = twin.Population.load(SHIPPED / f"limbs/{limb}.toml", [*UNSEEN, effort])
        recordings.append(twin.simulate(population.draw(0)))
    return recordings


def decomposable_units(recording: twin.Recording) -> twin.Recording:
    """With only the units that `twin.decompose` finds, which are those that a user could have labels for."""
    steady = recording.between(*STEADY_S)
    score = twin.score(twin.decompose(steady), steady)
    units = [unit.true_unit for unit in score.units if unit.found_unit is not None]
    return recording.with_discharges([recording.discharges(unit) for unit in units])


clearest = partial(clearest_units, steady_s=STEADY_S, most=N_UNITS)
GROUPS = {
    "Forearms": (forearms, clearest),
    "Forearms, decomposable units": (forearms, decomposable_units),
    "Human limbs": (human_limbs, clearest),
}


@cache
def labelled(group: str) -> list[twin.Recording]:
    subjects, choose_units = GROUPS[group]
    return [recording for recording in map(choose_units, subjects()) if recording.n_units]


@cache
def scores(group: str, start_s: int, labels_s: int, method: str) -> np.ndarray:
    """(unit,), of all the group's subjects."""
    window_s, options = (start_s, start_s + labels_s), options_of(method)
    return np.concatenate([agreements(one, window_s, SPLITS[start_s], **options) for one in labelled(group)])


def summary(found: np.ndarray, default: np.ndarray) -> list[str]:
    """Of (split, unit), with the default's gain over it."""
    gain = ["", "", ""] if np.array_equal(found, default) else paired(default, found)
    return [f"{found.mean():.3f}", f"{np.median(found.mean(axis=0)):.3f}", *gain]


def splits(methods: Sequence[str]) -> Iterator[list[str]]:
    for group in GROUPS:
        default = np.array([scores(group, start_s, 4, "Shipped") for start_s in SPLITS])
        for method in methods:
            found = np.array([scores(group, start_s, 4, method) for start_s in SPLITS])
            yield [group, method, " ".join(f"{x:.3f}" for x in found.mean(axis=1)), *summary(found, default)]


def amounts() -> Iterator[list[str]]:
    default = scores("Forearms", 3, 4, "Shipped")[None]
    rows = [
        (1, "Shipped, no steps"),
        (1, "Shipped"),
        (4, "Shipped, no steps"),
        (4, "Shipped"),
        (4, "Shipped, 200 steps"),
        (6, "Shipped"),
    ]
    for labels_s, method in [*rows, (1, "Linear filter"), (4, "From scratch")]:
        yield [f"{labels_s} s", method, *summary(scores("Forearms", 3, labels_s, method)[None], default)]


def false_discharges(found: twin.Recording, true: twin.Recording, every_unit: twin.Recording) -> np.ndarray:
    """(unit, 3): the misses, the false discharges, and the most of these that one other unit explains."""
    counts = []
    for ours, theirs in zip(found.spike_trains(), true.spike_trains(), strict=True):
        false = ours[distance_to(theirs, ours) > 1]
        by_lag = (correlogram(false, train, 20) for train in every_unit.spike_trains())
        explained = max(np.convolve(each, [1, 1, 1]).max() for each in by_lag)
        counts.append([np.sum(distance_to(ours, theirs) > 1), len(false), explained])
    return np.array(counts)


def limits() -> Iterator[list[str]]:
    """The first split's errors, and those that are left after a minute of labels from another recording."""
    population, parts = twin.Population.load("population", [*UNSEEN, "duration_s=66"]), {}
    for subject, (whole, chosen) in enumerate(zip(forearms(), labelled("Forearms"), strict=True)):
        numbers = {train.tobytes(): unit for unit, train in enumerate(whole.spike_trains())}
        long = twin.simulate(population.draw(subject).updated("recording_seed=1")).between(3, 63)
        long = long.with_discharges([long.discharges(numbers[x.tobytes()]) for x in chosen.spike_trains()])
        for labels in (chosen.between(3, 7), long):
            found = twin.finetune(labels, steps=0).decode(chosen)
            found, true, every_unit = (each.between(*SPLITS[3]) for each in (found, chosen, whole))
            rates = [unit.rate_of_agreement for unit in twin.score(found, true, **AS_LABELLED).units]
            table = np.column_stack([rates, false_discharges(found, true, every_unit)])
            parts.setdefault(labels.duration_s, []).append(table)
    tables = {labels_s: np.vstack(each) for labels_s, each in parts.items()}
    poor = tables[4][:, 0] < 0.9
    for name, units in {"All": np.ones_like(poor), "Under 0.9 with 4 s": poor, "The others": ~poor}.items():
        for labels_s, table in tables.items():
            errors = (f"{count:.0f}" for count in table[units, 1:].sum(axis=0))
            yield [f"{name} ({units.sum()})", f"{labels_s:g} s", f"{table[units, 0].mean():.3f}", *errors]


def drive() -> Iterator[list[str]]:
    """Against the 15 most distinct units."""
    rows: dict[str, list[Any]] = {}
    for recording in human_limbs():
        signal, trains = Conditioning.fit(recording).apply(recording.emg), recording.spike_trains()
        samples = np.concatenate([trains[unit] for unit in distinct_units(signal, trains, 2048)[:15]])
        true, spans = (
            neural_drive(samples, len(signal), 2048),
            (np.s_[:], recording.samples_between(*STEADY_S)),
        )
        for name, estimate in drive_estimates(recording).items():
            rows.setdefault(name, []).append([correlation(estimate[span], true[span]) for span in spans])
    for name, row in rows.items():
        yield [name, *(" ".join(f"{r:.3f}" for r in column) for column in np.transpose(row))]


SUMMARY = ["Mean", "Median unit", "Shipped gain, points (95 % CI)", "Wilcoxon p", "Units better / worse"]
SPLIT_COLUMNS = ["Subjects", "Decoder", "By split", *SUMMARY]
TABLES = {
    "splits": (partial(splits, ["Shipped", "Shipped, no steps", "Linear filter"]), SPLIT_COLUMNS),
    "limbs": (partial(splits, ["Limbs"]), SPLIT_COLUMNS),
    "amounts": (amounts, ["Labels", "Decoder", *SUMMARY]),
    "limits": (limits, ["Units", "Labels", "Mean", "Missed", "False", "False, from one other unit"]),
    "drive": (drive, ["Estimate", "r, whole: forearm, shin, thigh", "r, plateau"]),
}

if __name__ == "__main__":
    for rows, header in map(TABLES.get, chosen_parts(TABLES, only_if_named=["limbs"])):
        print_table(header, rows())

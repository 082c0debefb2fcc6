"""Torque from discharges: python benchmarks/torque.py [simulated] [real] [online]

"simulated" follows Chen et al. (2023) on the scene chen2023, with human physiology: for each person, a first
trial of each of his 21 tasks trains, and a second trial of each three-axis task tests.
"""

import sys
from dataclasses import replace
from functools import cache, partial

import numpy as np
from common import chosen_parts, outside_data, print_table, timed
from scipy.signal import lfilter

import twin
from twin.decoding.blind.lengths import Lengths
from twin.decoding.preprocessing import Preprocessing
from twin.decoding.torque.features import CONTRACTION_S, FEATURES, TWITCH_S
from twin.decoding.torque.model import Encoder
from twin.decoding.torque.regression import regress
from twin.decoding.torque.trials import measured_torques
from twin.decoding.unit_filters import FilterBank

ONLINE_COLUMNS = ("Median ms", "99th percentile", "Median CPU ms")
MEASURES = ("r", "r2", "nrmse", "roughness")
PEOPLE = range(11, 15)  # their seeds. The features were designed on seed 1: choose nothing by these.


class RememberingFilters(twin.UnitFilters):
    """The models share their filters, so each trial is decoded once."""

    decode = cache(twin.UnitFilters.decode)


class TwitchingRms(Encoder):
    """A stronger baseline: the RMS passed through the same twitch, so that it lags as torque does."""

    def encode(self, recording: twin.Recording) -> tuple[np.ndarray, np.ndarray]:
        ends_s, rms = super().encode(recording)
        age = np.arange(0, TWITCH_S, self.windows.step_s) / CONTRACTION_S
        return ends_s, lfilter(age * np.exp(1 - age), 1, rms, axis=0)


def with_twitches(rms_model: twin.TorqueModel, trials: list[twin.Recording]) -> twin.TorqueModel:
    encoder = TwitchingRms(**vars(rms_model.encoder))
    features = np.concatenate([encoder.encode(each)[1] for each in trials])
    ends_s = encoder.windows.ends_s(trials[0].duration_s)
    torques = np.concatenate(
        [encoder.windows.means(measured_torques(x).values, ends_s, 2048) for x in trials]
    )
    coefficients, intercepts, ridge = regress(features, torques, None)
    return replace(rms_model, encoder=encoder, coefficients=coefficients, intercepts=intercepts, ridge=ridge)


def trial(person: int, task: str, recording_seed: int) -> twin.Recording:
    overrides = [f"seed={person}", f"torque.perform={task}", f"recording_seed={recording_seed}"]
    simulated = twin.simulate(twin.Scene.load("chen2023", ["physiology=human", "duration_s=20", *overrides]))
    return replace(simulated.with_discharges([]), emg=np.asarray(simulated.emg))


def mean_scores(model: twin.TorqueModel, tests: list[twin.Recording], held: np.ndarray) -> list[float]:
    """Chen's means over trials and axes, then R2 in its parts. `held` (trial, axis) marks steady targets."""
    estimates = [model.predict(test) for test in tests]
    r, r2, nrmse, roughness = (np.array([each.scores()[name] for each in estimates]) for name in MEASURES)
    inner = slice(10, -10)  # all but the first and last second
    steady = [
        replace(each, estimated=each.estimated[inner], measured=each.measured[inner]) for each in estimates
    ]
    parts = r2[~held], r2[held], [each.scores()["r2"] for each in steady]
    return [np.mean(values) for values in (r2, r, nrmse, roughness, *parts)]


def person_s_scores(person: int) -> dict[tuple[str, str, str], list[float]]:
    """The `mean_scores` of each feature, scheme and fit."""
    tasks = twin.Scene.load("chen2023").torque.tasks
    training = [trial(person, task, seed) for seed, task in enumerate(tasks, 100 * person)]
    tested = [task for task in tasks if len(tasks[task]) == 3]
    tests = [trial(person, task, seed) for seed, task in enumerate(tested, 100 * person + 50)]
    filters = RememberingFilters(**vars(twin.train_torque(training[:3]).filters))
    print(f"Person {person} has {filters.n_units} units.", file=sys.stderr)
    train, models = partial(twin.train_torque, filters=filters), {}
    for fit, ridge in {"least squares": 0, "ridge": None}.items():
        for feature in FEATURES:
            models[feature, "multi_axis", fit] = train(training, feature=feature, ridge=ridge)
        models["twitch", "single_axis", fit] = train(training[:3], scheme="single_axis", ridge=ridge)
    rms = models["rms", "multi_axis", "ridge"]
    models["rms through the twitch", "multi_axis", "ridge"] = with_twitches(rms, training)
    held = np.array([[not tasks[task][axis].amplitude_nm for axis in rms.axes] for task in tested])
    scores = {choices: mean_scores(model, tests, held) for choices, model in models.items()}
    RememberingFilters.decode.cache_clear()
    return scores


def simulated() -> None:
    people, rows = list(map(person_s_scores, PEOPLE)), []
    for choices in people[0]:
        r2, *others = np.transpose([scores[choices] for scores in people])
        means, by_person = (f"{x.mean():.3f}" for x in others), " ".join(f"{x:.2f}" for x in r2)
        rows.append([*choices, f"{r2.mean():.3f} ± {r2.std(ddof=1):.3f}", *means, by_person])
    parts = ["R2, swung", "R2, held", "R2, no ramps", "R2 by person"]
    print_table(["Feature", "Training", "Fit", "R2", "R", "nRMSE", "Roughness", *parts], rows)


def real() -> None:
    recording = twin.read(outside_data("sample"))
    training, test = recording.between(0, 18), recording.between(18, recording.duration_s)
    filters, rows = twin.train_torque(training).filters, []
    for feature in FEATURES:
        model = twin.train_torque(training, feature=feature, filters=filters)
        scores, plateau = model.predict(test).scores(), model.predict(test.between(0, 7)).scores()
        rows.append([feature, *(f"{scores[name][0]:.3f}" for name in MEASURES), f"{plateau['r'][0]:.2f}"])
    title = f"Force from 18 s on, {filters.n_units} units"
    print_table([title, "R", "R2", "nRMSE", "Roughness", "R from 18 to 25 s"], rows)


def step_times_ms(stream, emg: np.ndarray) -> list[str]:
    """For blocks of 100 ms, but the first, which compiles."""
    times_s = [timed(stream.push, block)[1] for block in np.array_split(emg, round(len(emg) / 204.8))]
    (median, cpu), (slowest, _) = 1000 * np.percentile(times_s[1:], [50, 99], axis=0)
    return [f"{value:.2f}" for value in (median, slowest, cpu)]


def online() -> None:
    """Chen's size, 3 grids and about 145 units. The time does not depend on the filters' values."""
    random, extension, n = np.random.default_rng(0), Lengths.at(2048).extension, 50
    banks = tuple(
        FilterBank(
            64 * grid + np.arange(64),
            n * grid + np.arange(n),
            random.normal(0, 0.02, (n, extension, 64)).astype(np.float32),
            np.full(n, extension),
            np.tile([0, 5.0], (n, 1)),
        )
        for grid in range(3)
    )
    filters = twin.UnitFilters(Preprocessing(2048, mains_hz=50), 192, banks, np.ones(3 * n))
    emg = random.standard_normal((30 * 2048, 192), np.float32)
    row = ["192 channels, 150 units", *step_times_ms(filters.stream(), emg)]
    print_table(["Online, for each 100 ms", *ONLINE_COLUMNS], [row])


PARTS = {"simulated": simulated, "real": real, "online": online}

if __name__ == "__main__":
    for part in chosen_parts(PARTS):
        PARTS[part]()

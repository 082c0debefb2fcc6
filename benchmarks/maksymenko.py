"""The experiment of Maksymenko et al. (2023), section 4.8: python benchmarks/maksymenko.py FOLDER [PARTS]

Every subject, pretrained network and score is kept in FOLDER, so the same command goes on where it stopped.
Delete the folder after a change to the code.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import outside_data, parser, print_table, timed
from learning_tools import AS_LABELLED, paired

import twin
from twin.common.atomic import whole_or_nothing
from twin.learning.labelled import Labelled
from twin.learning.papers import maksymenko
from twin.learning.presets import Run

POPULATION = twin.Population.load("wrist_index")
N_SUBJECTS, TWINS = 9, range(9, 13)  # settings were chosen on subjects 20 to 25
TRAINED_S, LEAST_PRESENCE, LONGEST_INTERVAL_S = 4, 0.8, 0.25
PUBLISHED, CORRELATED, WHITENED = "maksymenko", "maksymenko-correlated", "maksymenko-whitened"
NARROW = 256  # the ablation's GRU, which trains six times as fast


class Method(NamedTuple):
    model: str
    pretraining_steps: int | None = None  # None is from scratch
    changes: tuple[tuple[str, float], ...] = ()  # of the model's recipe

    @property
    def recipe(self) -> maksymenko.Recipe:
        return replace(maksymenko.RECIPES[self.model], **{"width": FLAGS.width} | dict(self.changes))

    @property
    def pretrained(self) -> "Method":
        return self._replace(pretraining_steps=FLAGS.pretraining_steps)

    @property
    def key(self) -> str:
        """All that the network depends on, before it is fine-tuned."""
        if self.model not in maksymenko.RECIPES:
            return self.model
        start = "scratch" if self.pretraining_steps is None else f"pretrained{self.pretraining_steps}"
        changes = {"width": FLAGS.width} | dict(self.changes)
        return "_".join([self.model, start, *(f"{name}{value}" for name, value in changes.items())])


LINEAR = Method("linear")


def stored(name: str, make: Callable[[], twin.Recording]) -> twin.Recording:
    if not (path := FLAGS.folder / f"{name}.zarr").exists():
        make().save(path)
    return twin.Recording.load(path)


def remembered(name: str, measure: Callable[[Path], Any]) -> tuple[Any, float]:
    """What `measure` returns when given a checkpoint's path, and the CPU seconds of the run that ended it."""
    if not (path := FLAGS.folder / f"{name}.json").exists():
        value, seconds = timed(measure, FLAGS.folder / f"{name}.checkpoint")
        with whole_or_nothing(path, force=True) as draft:
            draft.write_text(json.dumps([value, seconds.cpu]))
    return tuple(json.loads(path.read_text()))


def simulated(index: int) -> twin.Recording:
    return stored(f"simulated_{index}", lambda: twin.simulate(POPULATION.draw(index)))


def presence(train: np.ndarray, recording: twin.Recording) -> float:
    """The share of the recording in which a unit keeps firing."""
    intervals_s = np.diff(train) / recording.sampling_rate_hz
    return intervals_s[intervals_s < LONGEST_INTERVAL_S].sum() / recording.duration_s


@cache
def subject(index: int) -> twin.Recording:
    """Labelled as in the paper: with the units that blind decomposition finds in 80 % of the contraction."""
    found = stored(f"decomposed_{index}", lambda: twin.decompose(simulated(index)))
    return found.with_discharges([t for t in found.spike_trains() if presence(t, found) >= LEAST_PRESENCE])


def firing_units(recording: twin.Recording) -> twin.Recording:
    trains = recording.spike_trains()
    units = np.flatnonzero([len(train) > 5 for train in trains])
    muaps = {"muaps": recording.muaps[units], "muap_time_s": recording.muap_time_s}
    return recording.with_discharges([trains[unit] for unit in units], **muaps)


def pretrained(method: Method) -> tuple[twin.Model, float]:
    """The network, and the CPU seconds that it took."""
    name = f"start_{method.key}"

    def pretrain(checkpoint: Path) -> None:
        run = Run(method.model, steps=method.pretraining_steps, checkpoint=checkpoint)
        twins = [firing_units(simulated(index)) for index in TWINS]
        maksymenko.pretrain(twins, run, method.recipe).save(FLAGS.folder / name, force=True)

    cpu_s = remembered(name, pretrain)[1]
    return twin.Model.load(FLAGS.folder / name), cpu_s


def scored(method: Method, name: str, recording: twin.Recording, from_s: float = TRAINED_S) -> tuple:
    """Each unit's agreement from `from_s` on, after training on the first 4 s, and the CPU seconds."""
    start = None if method.pretraining_steps is None else pretrained(method)[0]

    def agreements(checkpoint: Path) -> list[float]:
        trained, tested = (
            recording.between(0, TRAINED_S),
            recording.between(from_s - 0.1, recording.duration_s),
        )
        if method.model in maksymenko.RECIPES:
            run = Run(method.model, steps=FLAGS.steps, checkpoint=checkpoint)
            decoder = twin.Decoder(maksymenko.finetune(Labelled.of(trained), start, run, method.recipe))
        else:
            decoder = twin.finetune(trained, model=method.model)
        score = twin.score(decoder.decode(tested), tested, window_s=(0.1, tested.duration_s), **AS_LABELLED)
        return [unit.rate_of_agreement for unit in score.units]

    return remembered(f"{name}_{method.key}_steps{FLAGS.steps}", agreements)


def on_subjects(method: Method) -> tuple[np.ndarray, list[str]]:
    """Every unit's agreement, and the cells of `SUMMARY`."""
    indices = range(FLAGS.first_subject, FLAGS.first_subject + FLAGS.subjects)
    results = [scored(method, f"subject{index}", subject(index)) for index in indices]
    units = np.concatenate([agreements for agreements, _ in results])
    low, median, high = np.percentile(units, [25, 50, 75])
    cpu_s = f"{sum(seconds for _, seconds in results):.0f}"
    if method.pretraining_steps is not None:
        cpu_s += f" + {pretrained(method)[1]:.0f} to pretrain"
    return units, [f"{median:.2f} ({low:.2f} to {high:.2f})", f"{units.mean():.2f}", cpu_s]


def both_starts(scratch: Method, *others: Method) -> Iterator[list[str]]:
    """A row from scratch, and one for each pretrained method with its gain over that."""
    baseline, cells = on_subjects(scratch)
    yield ["scratch", *cells, "", "", ""]
    for method in others:
        units, cells = on_subjects(method)
        yield ["pretrained", *cells, *paired(units[None], baseline[None])]


def pretraining() -> Iterator[list[str]]:
    yield ["`linear`", "", *on_subjects(LINEAR)[1], "", "", ""]
    for model in FLAGS.models:
        for cells in both_starts(Method(model), Method(model).pretrained):
            yield [f"`{model}`", *cells]


def ablation() -> Iterator[list[str]]:
    def narrow(model: str, **changes: float) -> Method:
        return Method(model, changes=(("width", NARROW), *changes.items()))

    published, correlated = narrow(PUBLISHED), narrow(CORRELATED)
    quiet = narrow(CORRELATED, noise_sd=0)
    pairs = {
        "White noise, as published": (published, published.pretrained),
        "White noise, preconditioned": (published, narrow(PUBLISHED, preconditions=True).pretrained),
        "Correlated noise": (correlated, narrow(CORRELATED, preconditions=False).pretrained),
        "Correlated noise, preconditioned": (correlated, correlated.pretrained),
        "The same, with no pretraining steps": (correlated, correlated._replace(pretraining_steps=0)),
        "Whitened signal": (narrow(WHITENED), narrow(WHITENED).pretrained),
        "No noise, preconditioned": (quiet, quiet.pretrained),
    }
    for name, methods in pairs.items():
        before, after = both_starts(*methods)
        yield [name, *before[1:3], *after[1:3], after[4]]


def rungs() -> Iterator[tuple[str, twin.Recording]]:
    """The five clearest units of the first subject who has so many, in more and more of its signal."""
    index = next(index for index in range(N_SUBJECTS) if subject(index).n_units >= 5)
    scene, whole, found = POPULATION.draw(index), simulated(index), subject(index)
    five = found.with_discharges(found.spike_trains()[:5])
    labelled = [unit.found_unit for unit in twin.score(whole, five).units]
    trains = whole.spike_trains()
    by_power = np.argsort(-np.square(whole.muaps).sum(axis=(1, 2)) * [len(train) for train in trains])
    others = by_power[~np.isin(by_power, labelled)]

    def with_others(count: int, scene: twin.Scene) -> twin.Recording:
        kept = np.isin(whole.spike_unit, [*labelled, *others[:count]])
        spikes = {"spike_time_s": whole.spike_time_s[kept], "spike_unit": whole.spike_unit[kept]}
        made = twin.simulate(scene, contraction=twin.Contraction(duration_s=whole.duration_s, **spikes))
        return made.with_discharges([made.discharges(unit) for unit in labelled])

    yield "Five units, no noise", stored("rung_0", lambda: with_others(0, scene.updated("noise.rms_uv=0")))
    yield "With the amplifier's noise", stored("rung_1", lambda: with_others(0, scene))
    yield "With the 10 strongest other units", stored("rung_2", lambda: with_others(10, scene))
    yield "With all other units", whole.with_discharges([trains[unit] for unit in labelled])
    yield "Labelled by blind decomposition", five


def ladder() -> Iterator[list[str]]:
    methods = [LINEAR, *(Method(model).pretrained for model in FLAGS.models)]
    for index, (name, recording) in enumerate(rungs()):
        results = [scored(method, f"rung{index}", recording) for method in methods]
        means = [f"{np.mean(agreements):.2f}" for agreements, _ in results]
        yield [name, *means, f"{sum(seconds for _, seconds in results):.0f}"]


def real() -> Iterator[list[str]]:
    """Trained on 8 to 12 s and scored on 18 to 26 s, as the other decoders are."""
    recording = twin.read(outside_data("sample")).between(8, 26)
    for model in ("linear", *maksymenko.RECIPES):
        agreements, cpu_s = scored(Method(model), "real", recording, from_s=10)
        by_unit = " ".join(f"{agreement:.2f}" for agreement in agreements)
        yield [f"`{model}`", f"{np.mean(agreements):.2f}", by_unit, f"{cpu_s:.0f}"]


SUMMARY = ["Median (IQR)", "Mean", "CPU s"]
GAIN = ["Gain, points (95 % CI)", "Wilcoxon p", "Units better / worse"]

if __name__ == "__main__":
    flags = parser()
    flags.add_argument("folder", type=Path)
    flags.add_argument("parts", nargs="*", help="pretraining, ablation, ladder or real; by default, all")
    flags.add_argument("--models", nargs="+", choices=maksymenko.RECIPES, default=[PUBLISHED, CORRELATED])
    flags.add_argument("--subjects", type=int, choices=range(1, N_SUBJECTS + 1), default=N_SUBJECTS)
    flags.add_argument("--first-subject", type=int, default=0, help="from 26 on, all are new to the networks")
    flags.add_argument("--width", type=int, default=maksymenko.GRU_WIDTH, help="of the GRU")
    flags.add_argument("--steps", type=int, default=maksymenko.FINE_TUNING.steps, help="of fine-tuning")
    flags.add_argument("--pretraining-steps", type=int, default=maksymenko.PRETRAINING.steps)
    FLAGS = flags.parse_args()
    tables = {
        "pretraining": (["Model", "Start", *SUMMARY, *GAIN], pretraining),
        "ablation": (["Training", "Scratch", "Mean", "Pretrained", "Mean", GAIN[0]], ablation),
        "ladder": (["Signal", *(f"`{model}`" for model in ("linear", *FLAGS.models)), "CPU s"], ladder),
        "real": (["Model", "Mean", "By unit", "CPU s"], real),
    }
    if unknown := [part for part in FLAGS.parts if part not in tables]:
        flags.error(f'there is no part "{unknown[0]}". Choose from: {", ".join(tables)}.')
    FLAGS.folder.mkdir(parents=True, exist_ok=True)
    for header, rows in map(tables.get, FLAGS.parts or tables):
        print_table(header, rows())

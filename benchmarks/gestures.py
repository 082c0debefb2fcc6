"""Gesture decoders on real people, beside the discriminant, and what each part of the simulator adds."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from common import chosen_parts, outside_data, print_table, timed
from gesture_people import ELEVEN, STUDIES, Person, accuracy, real_people
from gesture_realism import across_people
from scipy import stats

import twin
from twin.decoding.model import SHIPPED
from twin.mechanics.gestures import GESTURES

SEEDS = range(3)  # of the order of the trials. Nothing else in training is random.
OURS, SCRATCH, BASELINE = {}, {"scratch": True}, {"model": "lda"}
N_LIMBS, N_RECORDINGS = 4, 32  # of each prior in `left_out`
LEFT_OUT = {
    "Nothing": [],
    "Human physiology": [],
    "Variety of subjects": ["habits.between_people=0"],  # and one limb
    "Contacts and noise": [
        "noise={rms_uv=0, coloured={rms_uv=0}, mains={rms_uv=0}, contact={spread=0, loading=0}}"
    ],
    "Movement": ["movement.reach=0"],
    # The same goals, but as the user's own, which have no manner.
    "Manners": [
        f"protocol.goals.{name}.{axis}={2 * share}"
        for name in ELEVEN
        for axis, share in GESTURES[name].items()
    ],
}

Protocol = Callable[[Person, int, dict], twin.GestureModel]


def one_second(person: Person, seed: int, options: dict) -> twin.GestureModel:
    return twin.train_gestures(person.one_second(seed), **options)


def all_labels(person: Person, seed: int, options: dict) -> twin.GestureModel:
    return twin.train_gestures(person.all_labels(seed), **options)


def no_labels(person: Person, seed: int, options: dict) -> twin.GestureModel:
    study = STUDIES[person.study]
    return twin.train_gestures(person.no_labels(study.training, seed), gestures=study.gestures, **options)


def turned(person: Person, seed: int, options: dict) -> twin.GestureModel:
    """The baseline is not adapted. Adapting uses no prior."""
    model = all_labels(person, seed, options)
    spare = person.no_labels("turned_spare", seed)
    return model if options is BASELINE else twin.adapt_gestures(model, spare)


@cache
def people_of(study: str) -> list[Person]:
    return real_people(outside_data("gestures"), study)


def scores(study: str, protocol: Protocol, options: dict, seeds: range = SEEDS) -> np.ndarray:
    """(person, seed). A refusal counts as no right decision."""

    def score(person: Person, seed: int) -> float:
        try:
            return accuracy(protocol(person, seed, options), person)
        except twin.InputError as error:
            print(f"{study} {person.number}: {error}")
            return 0.0

    return np.array([[score(person, seed) for seed in seeds] for person in people_of(study)])


def paired(ours: np.ndarray, other: np.ndarray) -> str:
    """The mean difference over people, its 95 % interval by Student's t, and in how many it is positive."""
    gains = ours - other
    if len(gains) < 2 or np.isnan(gains).any():
        return "-"
    half = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains)
    return f"{gains.mean():+.3f} ± {half:.3f}, {(gains > 0).sum()} of {len(gains)}"


def people() -> None:
    runs = [
        (protocol, study) for protocol in (one_second, all_labels, no_labels) for study in ("cuff", "armband")
    ]
    summary, by_person = [], {}
    for protocol, study in [*runs, (turned, "grid")]:
        ours, title = scores(study, protocol, OURS), protocol.__name__.replace("_", " ").capitalize()
        if protocol is no_labels:  # which cannot be done without a prior
            scratch, baseline = np.full(len(ours), np.nan), np.array(across_people(people_of(study)))
        else:
            seeds = SEEDS if protocol is turned else SEEDS[:1]  # with labels, the order changes nothing
            scratch, baseline = (
                scores(study, protocol, one, seeds).mean(axis=1) for one in (SCRATCH, BASELINE)
            )
        table = np.array([ours.mean(axis=1), scratch, baseline])
        held_out = np.array([person.is_held_out for person in people_of(study)])
        for group, chosen in (("all", held_out | True), ("tuned on", ~held_out), ("held out", held_out)):
            own, *others = table[:, chosen]
            means = [f"{np.mean(one):.3f}".replace("nan", "-") for one in (own, *others)]
            spread = f"{ours[chosen].mean(axis=0).std(ddof=1):.3f}"
            summary.append(
                [
                    title,
                    f"{study}, {group}",
                    means[0],
                    spread,
                    *means[1:],
                    *(paired(own, one) for one in others),
                ]
            )
        for person, column in zip(people_of(study), table.T, strict=True):
            name = f"{study} {person.number}{' (held out)' * person.is_held_out}"
            by_person.setdefault(name, {})[title] = " / ".join(f"{x:.2f}".replace("nan", "-") for x in column)
    columns = ["twin", "SD over seeds", "No pretraining", "Discriminant"]
    print_table(["Protocol", "People", *columns, "Over no pretraining", "Over the discriminant"], summary)
    titles = list(dict.fromkeys(row[0] for row in summary))
    print_table(
        ["Person", *titles],
        ([name, *(own.get(one, "") for one in titles)] for name, own in by_person.items()),
    )


def faults() -> None:
    """The armband with a channel that dies after training, and with only every fifth sample."""

    def slow(recording: twin.Recording) -> twin.Recording:
        return replace(recording, emg=recording.emg[::5], sampling_rate_hz=200)

    def scored(person: Person) -> list[float]:
        training, test = person.all_labels(), person.joined(person.part("test"), 0)
        model, is_alive = (
            twin.train_gestures(training),
            np.arange(test.n_channels) != person.number % test.n_channels,
        )
        slow_models = [
            twin.train_gestures(slow(training), **options)
            for options in (OURS, BASELINE, {"gestures": ELEVEN})
        ]
        whole, dead = (model.decode(one).accuracy for one in (test, replace(test, emg=test.emg * is_alive)))
        return [whole, dead, *(one.decode(slow(test)).accuracy for one in slow_models)]

    cases = ["All labels", "A dead channel", "200 Hz", "200 Hz, discriminant", "200 Hz, no labels"]
    print_table(cases, [np.mean([scored(person) for person in people_of("armband")], axis=0).round(3)])


def speed() -> None:
    def row(study: str) -> list[str]:
        person = people_of(study)[0]
        (model, training), test = timed(no_labels, person, 0, OURS), person.all_labels()
        return [study, f"{training.cpu:.1f}", f"{test.duration_s / timed(model.decode, test)[1].cpu:.0f}"]

    print_table(["Band", "Training without labels (CPU s)", "Decoding (times real time)"], map(row, STUDIES))


@cache
def limb_without(part: str, number: int) -> twin.MuapLibrary:
    return twin.simulate_muaps(population_without(part).draw(number))


def population_without(part: str) -> twin.Population:
    """The shipped prior's scene, with only the studies' gestures."""
    tables = twin.Population.load(
        SHIPPED / "hands.toml", [f"protocol.gestures={list(ELEVEN)}", *LEFT_OUT[part]]
    ).tables
    return twin.Population(tables | {"physiology": None} if part == "Human physiology" else tables)


def prior_without(part: str) -> twin.Model:
    population = population_without(part)
    draws = [(number % N_LIMBS * (part != "Variety of subjects"), number) for number in range(N_RECORDINGS)]
    limbs = part if part == "Human physiology" else "Nothing"
    return twin.pretrain_gestures(
        twin.simulate(population.draw(limb, number), library=limb_without(limbs, limb))
        for limb, number in draws
    )


def left_out() -> None:
    def rows() -> Iterator[list[str]]:
        whole = None
        for part in LEFT_OUT:
            options = {"prior": prior_without(part)}
            found = [
                [scores(study, protocol, options, SEEDS[:1])[:, 0] for study in ("cuff", "armband")]
                for protocol in (one_second, no_labels)
            ]
            whole, cells = whole or found, [part]
            for own, full in zip(found, whole, strict=True):
                change = "" if found is whole else paired(np.hstack(own), np.hstack(full))
                cells += [", ".join(f"{one.mean():.3f}" for one in own), change]
            yield cells

    print_table(
        ["Left out", "One second: cuff, armband", "Change", "No labels: cuff, armband", "Change"], rows()
    )


PARTS = {"people": people, "faults": faults, "speed": speed, "left_out": left_out}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in chosen_parts(PARTS, only_if_named=["left_out"]):
        PARTS[name]()

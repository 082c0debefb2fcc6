"""Are simulated people as hard to decode as real ones? One discriminant reads both."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from common import outside_data, parser, print_table
from gesture_people import RATE_HZ, STUDIES, Person, accuracy, real_people

import twin
from twin.decoding.gestures.discriminant import Discriminant, classic_covariance
from twin.decoding.gestures.examples import Examples, labelled
from twin.decoding.gestures.features import RingFeatures
from twin.decoding.gestures.ring import rings_of, turning
from twin.decoding.model import SHIPPED

N_LIMBS = 8
LEAVING_S = 0.25  # of each hold, cut off, as the next gesture has begun
DEVICES = {"cuff": "cuff", "armband": "dry_armband"}
ARRAYS = {"cuff": "eight", "armband": "ten"}
N_PEOPLE = {"cuff": 10, "armband": 22}  # as in the studies
REAL = {"cuff": (0.875, 0.742, 0.691), "armband": (0.873, 0.772, 0.432)}  # of all their people
# The training parts are as long as the real ones. The tests are shorter, which changes no expected score.
PARTS = {
    "cuff": {
        "ramp": {"repetitions": 2, "hold_s": 3.25, "effort": 0.2, "rise": 4},
        "medium": {"repetitions": 1, "hold_s": 1.75, "effort": 0.35},
        "effort": {"repetitions": 7, "hold_s": 1.25, "effort": [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]},
    },
    "armband": {"train": {"repetitions": 2, "hold_s": 5.25}, "test": {"repetitions": 2, "hold_s": 1.75}},
}
# Seven real people wore the armband this much turned, in columns, and one of them the other way up.
TURN_SD, UPSIDE_DOWN = 1.2, 1 / 7


def limbs() -> Iterator[tuple[twin.Scene, twin.MuapLibrary]]:
    """The shipped prior's, which wear both bands, but still and with all their motor units."""
    tables = twin.Population.load(SHIPPED / "hands.toml").tables
    still = {key: value for key, value in tables.items() if key not in ("muscles", "movement")}
    for number in range(N_LIMBS):
        scene = twin.Population(still).draw(number)
        yield scene, twin.simulate_muaps(scene)


def simulated_person(limb: twin.Scene, library: twin.MuapLibrary, study: str, number: int) -> Person:
    own = library.channels.by_array()[ARRAYS[study]]
    library = replace(library, muaps=library.muaps[:, own], channels=library.channels.select(own))
    random, columns, trials = np.random.default_rng(number), np.arange(len(own)), {}
    if study == "armband":
        columns = np.roll(columns, round(random.normal(0, TURN_SD)))
        columns = columns[::-1] if random.random() < UPSIDE_DOWN else columns
    usual = {"gestures": STUDIES[study].gestures, "rest_s": 0, "effort": random.uniform(0.15, 0.35)}
    tables = {"physiology": "human", "anatomy": limb.to_tables()["anatomy"], "seed": number}
    for index, (part, protocol) in enumerate(PARTS[study].items()):
        task = {"protocol": usual | protocol, "recording_seed": 10 * number + index}
        scene = twin.Scene.from_tables(tables | task | {"electrodes": [{"layout": DEVICES[study]}]})
        recording = twin.simulate(scene, library=library)
        for trial, (onset_s, duration_s, name) in enumerate(recording.events):
            samples = round(onset_s * RATE_HZ) + np.arange(round((duration_s - LEAVING_S) * RATE_HZ))
            trials[part, name, 1 + trial // len(usual["gestures"])] = recording.emg[samples][:, columns]
    return Person(study, number, trials)


def across_people(people: Sequence[Person]) -> list[float]:
    """Each person's accuracy under a discriminant of all the others. Each one's mean is taken out."""
    names, holds, tests = STUDIES[people[0].study].gestures, [], []
    for person in people:
        training = person.all_labels()
        features = RingFeatures(RATE_HZ, training.n_channels, rings_of(training.channels)[0], classic=True)
        (ends_s, values), (held, tested) = features.of_recording(training), person.test(features)
        values, tested = (
            one.reshape(len(one), -1) - np.nanmean(values, axis=0).ravel() for one in (values, tested)
        )
        holds.append(Examples.of(names, labelled(training.events, ends_s, names), values))
        tests.append((tested, held))
    scores = []
    for own, (values, held) in zip(holds, tests, strict=True):
        others = [one for one in holds if one is not own]
        pooled = Examples(
            names, [h for one in others for h in one.holds], np.hstack([one.gesture for one in others])
        )
        found = Discriminant.linear(pooled.means, classic_covariance(pooled)).probabilities(values)
        scores.append(np.mean(np.array(names)[found.argmax(axis=1)] == held))
    return scores


def scores_of(people: Sequence[Person]) -> list[list[float]]:
    within = [
        [accuracy(twin.train_gestures(training(person), model="lda"), person) for person in people]
        for training in (Person.all_labels, Person.one_second)
    ]
    return [*within, across_people(people)]


def rms_patterns(people: Sequence[Person], like: np.ndarray | None = None) -> np.ndarray:
    """(person, gesture, column) in dB over the column's mean without rest, turned to be most `like`."""
    patterns = []
    for person in people:
        model = twin.train_gestures(person.all_labels(), model="lda")
        order = [model.gestures.index(name) for name in STUDIES[person.study].gestures]
        decibels = 20 / np.log(10) * model.means[order, ::2]
        decibels, n = decibels - decibels[1:].mean(axis=0), decibels.shape[1]
        turned = [
            decibels @ turning(n, n, i / 40, mirrored=way).T for i in range(40) for way in (False, True)
        ]
        patterns.append(
            decibels if like is None else min(turned, key=lambda one: np.square(one - like)[1:].sum())
        )
    return np.array(patterns)


def draw(simulated: dict[str, list[Person]], path: str) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        2, 8, figsize=(12, 5.4), sharey="row", layout="constrained", height_ratios=[7, 11]
    )
    for row, study in zip(axes, DEVICES, strict=True):
        like = rms_patterns(simulated[study][:1])[0]
        like = rms_patterns(simulated[study], like).mean(axis=0)
        groups = {"Simulated": simulated[study], "Real": real_people(outside_data("gestures"), study)}
        for first, (kind, people) in zip((0, 4), groups.items(), strict=True):
            patterns = rms_patterns(people, like)
            panels = {"mean": patterns.mean(axis=0)} | {str(i + 1): patterns[i] for i in range(3)}
            for ax, (title, pattern) in zip(row[first:], panels.items(), strict=False):
                image = ax.imshow(pattern, cmap="RdBu_r", vmin=-15, vmax=15, aspect="auto")
                ax.set_title(f"{kind}\n{study}, {title}", fontsize="medium")
                ax.set_xticks([])
        row[0].set_yticks(range(len(like)), STUDIES[study].gestures)
    figure.supxlabel("Columns round the forearm", fontsize="medium")
    figure.colorbar(image, ax=axes, label="RMS over the column's mean (dB)", shrink=0.7)
    figure.savefig(path, dpi=90)


def main() -> None:
    flags = parser()
    flags.add_argument("--picture", metavar="FILE", help="needs --gestures")
    subjects = list(limbs())
    simulated = {
        study: [simulated_person(*subjects[number % N_LIMBS], study, number) for number in range(n_people)]
        for study, n_people in N_PEOPLE.items()
    }
    rows = (
        [
            study,
            protocol,
            f"{real:.3f}",
            f"{np.mean(own):.3f}",
            f"{np.std(own, ddof=1) / len(own) ** 0.5:.3f}",
        ]
        for study, people in simulated.items()
        for protocol, real, own in zip(
            ("All labels", "One second", "Across people"), REAL[study], scores_of(people), strict=True
        )
    )
    print_table(["Band", "Protocol", "Real", "Simulated", "Its standard error"], rows)
    if path := flags.parse_args().picture:
        draw(simulated, path)


if __name__ == "__main__":
    main()

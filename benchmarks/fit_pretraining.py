"""Does pretraining on a fitted twin help to decode its recording? python benchmarks/fit_pretraining.py

The twin is fitted to seconds 10 to 18. Decoders learn from the labels from 8 s on, and are scored from
18 to 26 s, the part that is for reporting. The same scene before its fit is the control.
"""

import argparse
from collections.abc import Iterator

from common import SHARED, print_table
from learning_tools import spread

import twin

FITTED_S, SCORED_S = (10, 18), (18, 26)
SEED = 1000  # not the fit's, whose units were chosen to suit the recording


def corpus(scene: twin.Scene, n_subjects: int, n_recordings: int) -> Iterator[twin.Recording]:
    for subject in range(n_subjects):
        limb = scene.updated(f"seed={SEED + subject}", "duration_s=12")
        library = twin.simulate_muaps(limb)
        for recording in range(n_recordings):
            yield twin.simulate(limb.updated(f"recording_seed={100 * subject + recording}"), library=library)


def rows(real: twin.Recording, arguments: argparse.Namespace) -> Iterator[list[str]]:
    def row(name: str, n_seeds: int, **options: object) -> list[str]:
        cells = [name]
        for stop_s in (12, 9):
            decoders = (twin.finetune(real.between(8, stop_s), seed=i, **options) for i in range(n_seeds))
            scores = [twin.score(each.decode(real), real, window_s=SCORED_S) for each in decoders]
            cells.append(spread([each.rate_of_agreement for each in scores]))
        return cells

    unfitted = twin.Scene.load("vastus_lateralis")
    fitted = (
        twin.Scene.load(arguments.fitted)
        if arguments.fitted
        else twin.fit(unfitted, real, window_s=FITTED_S).scene
    )
    yield row("Linear filter", 1, model="linear")
    yield row("GRU from scratch", arguments.seeds, scratch=True)
    for name, scene in (("the fitted twin", fitted), ("the scene before its fit", unfitted)):
        start = twin.pretrain(corpus(scene, arguments.subjects, arguments.recordings), steps=arguments.steps)
        yield row(f"GRU pretrained on {name}", arguments.seeds, start=start)
    yield row("GRU from the shipped weights", arguments.seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fitted", help="a scene already fitted to seconds 10 to 18")
    for name, default in {"subjects": 2, "recordings": 2, "steps": 1000, "seeds": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    recording = twin.read(SHARED / "recordings/openhdemg/otb_testfile.mat")
    print_table(["Decoder", "4 s of labels", "1 s of labels"], rows(recording, parser.parse_args()))

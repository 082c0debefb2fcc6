"""Estimate a recording's neural drive."""

from dataclasses import replace

import numpy as np

from twin.common.atomic import PathLike
from twin.common.errors import InputError
from twin.common.progress import task
from twin.decoding.supervised.conditioning import warn_of_gaps
from twin.learning.model import SHIPPED, Model
from twin.learning.presets import find_preset, module_of
from twin.recording.recording import NEURAL_DRIVE, Label, Recording

SHORTEST_S, LONGEST_S = 1.0, 3600.0


def estimate_drive(
    recording: Recording, *, model: Model | PathLike | None = None, device: str = "auto"
) -> Recording:
    """The recording with the label "neural_drive", in discharges per second, in place of its units.

    It reads no labels. The `model` is one from `pretrain`, by default the shipped one.
    """
    if not SHORTEST_S <= recording.duration_s <= LONGEST_S:
        raise InputError(
            f"the recording lasts {recording.duration_s:g} s. Give one of {SHORTEST_S:g} to {LONGEST_S:g} s."
        )
    if not isinstance(model, Model):
        model = Model.load(SHIPPED / "drive" if model is None else model)
    if find_preset(model.name).finetunes:
        raise InputError(
            f'a "{model.name}" model decodes units, and does not estimate drive. Use `twin decode`.'
        )
    with task("neural drive"):
        drive = module_of(model.name).estimate(model, recording, device)
    warn_of_gaps(recording)
    bare = recording.with_discharges([])
    label = Label(drive.astype(np.float32), ("sample",), "discharges per second")
    return replace(bare, labels={**bare.labels, NEURAL_DRIVE: label})

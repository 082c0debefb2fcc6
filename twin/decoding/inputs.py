"""What every kind of decoder does with the recording or the block that it is given."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from twin.common.arrays import FloatArray
from twin.common.errors import InputError
from twin.recording.recording import NEURAL_DRIVE, Recording


def without_units(recording: Recording) -> Recording:
    """The recording less its units and whatever was derived from them."""
    bare = recording.with_discharges([])
    labels = {name: label for name, label in bare.labels.items() if name != NEURAL_DRIVE}
    return replace(bare, labels=labels)


def check_block(emg: ArrayLike, n_channels: int) -> FloatArray:
    block = np.asarray(emg, np.float32)
    if block.ndim != 2 or block.shape[1] != n_channels:
        raise InputError(f"a block has the shape {block.shape}, but must be (samples, {n_channels}).")
    return block

"""The features of a recording to train on, less those of its dead channels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.common.arrays import BoolArray, FloatArray, IntArray
from twin.common.errors import InputError, warn_user
from twin.decoding.gestures.features import POWER, RingFeatures
from twin.recording.recording import Recording

_DEAD = 0.02  # a channel that is flat or missing in this share of the windows with signal is left out


@dataclass(frozen=True, eq=False)
class TrainingFeatures:
    features: RingFeatures
    ends_s: FloatArray
    values: FloatArray  # (window, used feature)
    used: BoolArray

    @classmethod
    def of(cls, recording: Recording, features: RingFeatures) -> Self:
        ends_s, values = features.of_recording(recording)
        is_flat = np.isnan(values[:, :, :, POWER]).any(axis=-1).reshape(len(values), -1)
        has_signal = is_flat.mean(axis=1) < 0.5
        is_dead = is_flat[has_signal].sum(axis=0) >= _DEAD * has_signal.sum()
        if is_dead.mean() > 0.5:
            raise InputError(
                "the gestures cannot be told apart: most channels are flat, missing or marked as bad."
            )
        if is_dead.any():
            listed = ", ".join(recording.channels.name[features.ring.ravel()[is_dead]])
            warn_user(f"these channels are flat, missing or marked as bad, and are left out: {listed}.")
        used = ~features.needs[is_dead].any(axis=0)
        return cls(features, ends_s, values.reshape(len(values), -1)[:, used], used)

    @property
    def kinds(self) -> IntArray:
        """(used feature,)."""
        return np.indices(self.features.shape)[2].ravel()[self.used]

    def without_gaps(self) -> FloatArray:
        return np.where(np.isnan(self.values), np.nanmean(self.values, axis=0), self.values).astype(float)

    def laid_out(self, values: FloatArray) -> FloatArray:
        """(any, row, column, kind, band) from (any, used feature), with NaN for the others."""
        whole = np.full((len(values), len(self.used)), np.nan)
        whole[:, self.used] = values
        return whole.reshape(-1, *self.features.shape)

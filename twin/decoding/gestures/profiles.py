"""A profile is what naming a gesture goes by: how loud, how sharp and how widespread it is round the limb."""

import numpy as np

from twin.common.arrays import FloatArray
from twin.decoding.gestures.features import POWER
from twin.decoding.gestures.ring import filling, turning

PROFILE_COLUMNS = 12
LOUDNESS, TILT, N_TRAITS = 0, 1, 3

_TILT = np.array([-0.5, -0.25, 0.25, 0.5])  # of the bands
_DEAF = 0.35  # a column that changes less than this share of the median one hears mostly its own noise


def profiles_of(features: FloatArray) -> FloatArray:
    """(hold, column, trait) from the mean features (hold, row, column, kind, band) of several gestures.

    The traits are the log power, its rise with frequency, and the correlation with the columns beside. The
    last counts by its size, as a pair of electrodes may be wired either way round. Dead columns are filled
    in.
    """
    power, correlation = features[:, :, :, POWER], abs(features[:, :, :, POWER + 1]).mean(axis=-1)
    traits = power.mean(axis=-1), power @ _tilt(power.shape[-1]), correlation
    loudness, tilt, likeness = (np.ma.masked_invalid(trait).mean(axis=1) for trait in traits)
    spread = loudness.std(axis=0)
    loudness[:, (spread < _DEAF * np.ma.median(spread)).filled(True)] = np.ma.masked
    is_deaf = np.ma.getmaskarray(loudness)[0]
    tilt[:, is_deaf] = likeness[:, is_deaf | np.roll(is_deaf, -1)] = np.ma.masked
    loudness, tilt, likeness = map(_filled, (loudness, tilt, likeness))
    return np.stack([loudness, tilt, likeness + np.roll(likeness, 1, axis=1)], axis=-1)


def powers_of(profiles: FloatArray, n_bands: int) -> FloatArray:
    """(..., band): the smallest log powers that have the loudness and the tilt of profiles (..., trait)."""
    tilting = _tilt(n_bands) / np.square(_TILT).sum()
    return profiles[..., LOUDNESS, None] + profiles[..., TILT, None] * tilting


def as_heard(profiles: FloatArray, n_bands: int) -> FloatArray:
    """Profiles (..., trait) as they would be in a recording that has only the lower bands."""
    return np.where(np.arange(N_TRAITS) == TILT, _tilt(n_bands).any(), 1) * profiles


def resampled(profiles: FloatArray, turn: float = 0.0, *, mirrored: bool = False) -> FloatArray:
    return turning(profiles.shape[-2], PROFILE_COLUMNS, turn, mirrored=mirrored) @ profiles


def _tilt(n_bands: int) -> FloatArray:
    return _TILT if n_bands == len(_TILT) else np.zeros(n_bands)


def _filled(trait: np.ma.MaskedArray) -> FloatArray:
    is_sound = trait.count(axis=0) == len(trait)
    return trait.filled(0) @ filling(is_sound).T if is_sound.any() else np.zeros(trait.shape)

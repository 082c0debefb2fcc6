"""The double Fourier series of a point current that repeats along z, summed an octave at a time.

Near the source's radius the series converges slowly, and on it not at all. But smooth filters split it
into octaves of n and k, and an octave's sum is zero beyond a few of its wavelengths. It may therefore
take a period as short as that, which is to skip most modes, and every octave costs the same.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from twin.common.arrays import BoolArray, FloatArray
from twin.conductor.analytic.radial import AXIS_MM, Layers, RadialModes

NEAREST_MM = 0.01  # nearer to the source than this, less than a fibre's radius, the field is rounded off
_FIRST_ORDER = 16  # where the first filter cuts
_SHARPNESS = 4.2  # a filter is erfc(sharpness (x / cut - 1)) / 2: within 2e-9 of 1 at 0, and of 0 at 2 cut
_REACH = 40.0  # an octave's extent, in radians of its lower cut
_SPENT = 24.0  # modes that have decayed by this exponent are left out
OHM = 1e3  # 1 / (S/m x mm)


class _Octave(NamedTuple):
    modes: RadialModes
    kept: BoolArray  # (order, wavenumber): the pairs that its filters let through, which are its modes
    gain: FloatArray  # (mode,)
    around: FloatArray  # (angle, order): sums the series round the limb
    along: FloatArray  # (z, wavenumber): and along it


class Series:
    """The potential in ohms on a grid of angles and distances along z from the source, at any radius."""

    def __init__(
        self,
        layers: Layers,
        source_mm: float,
        half_period_mm: float,
        angles_rad: FloatArray,
        z_mm: FloatArray,
    ):
        self._layers, self._source_mm, self._half_period_mm = layers, max(source_mm, AXIS_MM), half_period_mm
        self._angles_rad, self._z_mm = np.abs(angles_rad), np.abs(z_mm)
        self._octaves: dict[int, _Octave] = {}

    def at(self, radius_mm: float) -> FloatArray:
        """As (angle, z)."""
        total = np.zeros((len(self._angles_rad), len(self._z_mm)))
        for index in self._octaves_reaching(max(radius_mm, AXIS_MM)):
            if index not in self._octaves:
                self._octaves[index] = self._octave(index)
            modes, kept, gain, around, along = self._octaves[index]
            spectrum = np.zeros(kept.shape)
            spectrum[kept] = gain * modes.at(radius_mm)
            total += around @ spectrum @ along.T
        return OHM * total

    def _cuts(self, index: int) -> tuple[float, float]:
        """The order and the wavenumber at which an octave gives way to the next."""
        wavenumber = 2.0**index * _FIRST_ORDER / self._layers.radii_mm[-1]
        return max(_FIRST_ORDER, wavenumber * self._source_mm), wavenumber

    def _octaves_reaching(self, radius_mm: float) -> Iterator[int]:
        gap_mm = abs(radius_mm - self._source_mm) * self._layers.stretch.min()
        log_ratio = abs(np.log(radius_mm / self._source_mm))
        for index in count():
            yield index
            order, wavenumber = self._cuts(index)
            if min(order * log_ratio, wavenumber * gap_mm) > _SPENT or wavenumber * NEAREST_MM > _REACH:
                return

    def _octave(self, index: int) -> _Octave:
        top_order, top_wavenumber = self._cuts(index)
        low_order, low_wavenumber = self._cuts(index - 1)
        half_angle, half_length_mm = np.pi, self._half_period_mm
        if index:
            stretch = self._layers.stretch
            half_angle = min(half_angle, _REACH / low_order / min(1, stretch.min()))
            half_length_mm = min(half_length_mm, _REACH / low_wavenumber * max(1, stretch.max()))
            if low_order == _FIRST_ORDER:  # so near the axis, a wave may reach all round it
                half_angle = np.pi
        order, around = _cosines(self._angles_rad, half_angle, 2 * top_order)
        wavenumber, along = _cosines(self._z_mm, half_length_mm, 2 * top_wavenumber)
        gain = np.outer(_low_pass(order / top_order), _low_pass(wavenumber / top_wavenumber))
        if index:
            gain -= np.outer(_low_pass(order / low_order), _low_pass(wavenumber / low_wavenumber))
        kept = np.abs(gain) > 1e-10
        rows, columns = np.nonzero(kept)
        modes = RadialModes(self._layers, self._source_mm, order[rows], wavenumber[columns])
        return _Octave(modes, kept, gain[kept], around, along)


def _low_pass(relative: FloatArray) -> FloatArray:
    """Even, so that it has no kink at 0."""
    return (erfc(_SHARPNESS * (relative - 1)) - erfc(_SHARPNESS * (relative + 1))) / 2


def _cosines(positions: FloatArray, half_period: float, highest: float) -> tuple[FloatArray, FloatArray]:
    """The frequencies of a cosine series, and the matrix that sums it: zero beyond its half period."""
    frequency = np.arange(0, highest, np.pi / half_period)
    weight = np.where(frequency == 0, 0.5, 1.0) / half_period
    within = positions <= half_period * (1 + 1e-9)
    return frequency, within[:, None] * np.cos(np.outer(positions, frequency)) * weight

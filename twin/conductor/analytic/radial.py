"""The layers, and the radial part g(r) of each mode cos(n theta) cos(k z) of a point current's potential.

    -(r across g')' / r + (across n^2 / r^2 + along k^2) g = delta(r - source) / r

g is finite on the axis, and no current leaves the skin. Lengths are in mm and conductivities in S/m.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from twin.common.arrays import FloatArray, IntArray
from twin.conductor.analytic.bessel import Bessel, modified_bessel

AXIS_MM = 1e-12  # stands for r = 0, where logarithms fail
_FLAT_PER_MM = 1e-12  # stands for k = 0


@dataclass(frozen=True, eq=False)
class Layers:
    """Concentric tissues, innermost first."""

    radii_mm: FloatArray
    along_s_m: FloatArray
    across_s_m: FloatArray

    @property
    def inner_radii_mm(self) -> FloatArray:
        return np.append(0.0, self.radii_mm[:-1])

    @property
    def stretch(self) -> FloatArray:
        """How many times further a field reaches along each layer than across it."""
        return np.sqrt(self.along_s_m / self.across_s_m)

    @property
    def foreshortening(self) -> FloatArray:
        """A factor on each layer's radial steps: through less anisotropic ones a source looks nearer."""
        return np.sqrt(self.stretch.min() / self.stretch)

    @property
    def axial_conductance(self) -> float:
        """The integral of `along` over the section, in S/m x mm^2."""
        return float(np.pi * self.along_s_m @ (self.radii_mm**2 - self.inner_radii_mm**2))

    def containing(self, radius_mm: FloatArray | float) -> IntArray:
        return np.searchsorted(self.radii_mm[:-1], radius_mm)

    def decay_length_mm(self) -> float:
        """Roughly the distance along z in which the slowest decaying part of a field falls by e."""
        edges = np.unique(np.linspace(self.inner_radii_mm, self.radii_mm, 17))
        r, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        along, across = self.along_s_m[self.containing(r)], self.across_s_m[self.containing(r)]
        link = 2 * edges[1:-1] / ((width / across)[1:] + (width / across)[:-1])
        mass, links = along * r * width, np.append(link, 0) + np.append(0, link)
        coupling = -link / np.sqrt(mass[1:] * mass[:-1])
        radial = eigvalsh_tridiagonal(links / mass, coupling)[1]  # the first is the constant
        angular = eigvalsh_tridiagonal((links + across * width / r) / mass, coupling)[0]
        return float(min(radial, angular) ** -0.5)


class RadialModes:
    """g for a source at one radius, for many pairs of order n and wavenumber k."""

    def __init__(self, layers: Layers, source_mm: float, order: FloatArray, wavenumber_per_mm: FloatArray):
        self._layers, self._source_mm = layers, max(source_mm, AXIS_MM)
        self._uniform = (order == 0) & (wavenumber_per_mm == 0)
        modes = layers, order, np.maximum(wavenumber_per_mm, _FLAT_PER_MM)
        self._sides = _Solution(*modes, from_axis=True), _Solution(*modes, from_axis=False)
        (log_inside, inside), (log_outside, outside) = (side.at(self._source_mm) for side in self._sides)
        self._log_at_source = log_inside, log_outside
        self._at_source = 1 / (inside - outside)  # the jump in current is the source

    def at(self, radius_mm: float) -> FloatArray:
        radius_mm = max(radius_mm, AXIS_MM)
        side = int(radius_mm > self._source_mm)
        g = self._at_source * np.exp(self._sides[side].at(radius_mm)[0] - self._log_at_source[side])
        g[self._uniform] = _uniform_mode(self._layers, radius_mm, self._source_mm)
        return g


class _Solution:
    """The source-free solution u that is finite on the axis, or else the one that is flat at the skin.

    In each layer u = growing x (1 + echo), where `growing` is whichever of I and K grows on the way
    from there. The echo of the layers already passed only fades, so nothing can overflow.
    """

    def __init__(self, layers: Layers, order: FloatArray, wavenumber_per_mm: FloatArray, *, from_axis: bool):
        self._layers, self._order, self._wavenumber = layers, order, wavenumber_per_mm
        self._from_axis = from_axis
        self._entries: dict[int, tuple[FloatArray, FloatArray, FloatArray]] = {}
        inner, outer = np.maximum(layers.inner_radii_mm, AXIS_MM), layers.radii_mm
        starts_mm, ends_mm = (inner, outer) if from_axis else (outer, inner)
        outwards = range(len(outer))
        log_u = admittance = np.zeros_like(wavenumber_per_mm)
        for layer in outwards if from_axis else reversed(outwards):
            growing, fading = self._bessel(layer, starts_mm[layer])
            if from_axis and layer == 0:
                echo, log_u = np.zeros_like(log_u), growing.log
            else:
                slope = admittance / layers.across_s_m[layer]
                echo = (growing.slope - slope) / (slope - fading.slope)
            self._entries[layer] = echo, growing.log - fading.log, log_u - growing.log - np.log1p(echo)
            log_u, admittance = self._within(layer, ends_mm[layer])

    def at(self, radius_mm: float) -> tuple[FloatArray, FloatArray]:
        """ln u, and the admittance r across u' / u. Both are continuous from layer to layer."""
        return self._within(int(self._layers.containing(radius_mm)), radius_mm)

    def _within(self, layer: int, radius_mm: float) -> tuple[FloatArray, FloatArray]:
        growing, fading = self._bessel(layer, radius_mm)
        first_echo, first_gap, log_scale = self._entries[layer]
        echo = first_echo * np.exp(first_gap + fading.log - growing.log)
        slope = (growing.slope + echo * fading.slope) / (1 + echo)
        return log_scale + growing.log + np.log1p(echo), self._layers.across_s_m[layer] * slope

    def _bessel(self, layer: int, radius_mm: float) -> tuple[Bessel, Bessel]:
        i, k = modified_bessel(self._order, self._layers.stretch[layer] * radius_mm * self._wavenumber)
        return (i, k) if self._from_axis else (k, i)


def _uniform_mode(layers: Layers, radius_mm: float, source_mm: float) -> float:
    """g for n = k = 0, where the current returns through a sink spread in proportion to `along`.

    A channel's currents sum to zero, so its sinks cancel.
    """
    inner, outer = layers.inner_radii_mm, layers.radii_mm
    density = np.pi * layers.along_s_m / layers.axial_conductance
    # The sink within r is offset + density r^2.
    offset = np.cumsum(density * (outer**2 - inner**2)) - density * outer**2

    def fall_to_skin(start_mm: float, constant: FloatArray | float, quadratic: FloatArray | float) -> float:
        """The integral of (constant + quadratic r^2) / (r across), from `start_mm` outwards."""
        start = np.clip(start_mm, inner, outer)
        by_layer = constant * np.log(outer / start) + quadratic * (outer**2 - start**2) / 2
        return float(np.sum(by_layer / layers.across_s_m))

    sinks = fall_to_skin(radius_mm, offset, density) + fall_to_skin(source_mm, offset, density)
    return fall_to_skin(max(radius_mm, source_mm), 1.0, 0.0) - sinks

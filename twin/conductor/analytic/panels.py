"""Interpolation along the radius of a field that has a singularity, and a kink at each interface."""

from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from twin.common.arrays import FloatArray, IntArray
from twin.conductor.analytic.radial import Layers
from twin.conductor.analytic.series import NEAREST_MM

_NODES = chebpts2(12)
_TO_SERIES = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_WIDEST = 1.3  # in the graded radius, where a point source's singularity is pi / 2 off the real line


class Panels:
    """Intervals of r, in each of which the field is a polynomial in asinh((r - source) / NEAREST_MM)."""

    def __init__(self, layers: Layers, source_mm: float):
        self._layers, self._source_mm = layers, source_mm
        breaks = self._graded(np.unique([0, source_mm, *layers.radii_mm]))
        ends = [end for low, high in pairwise(breaks) for end in self._ends(low, high)]
        self._edges = np.array([breaks[0], *ends])

    def nodes(self, panel: int) -> FloatArray:
        """The radii at which to sample the field."""
        low, high = self._edges[panel : panel + 2]
        return self._radius(low + (high - low) * (_NODES + 1) / 2)

    def weights(self, radii_mm: FloatArray) -> tuple[IntArray, FloatArray]:
        """The panel of each radius, and the share of each of its nodes, as (radius, node)."""
        graded = self._graded(radii_mm)
        panel = np.searchsorted(self._edges[1:-1], graded)
        low, high = self._edges[panel], self._edges[panel + 1]
        return panel, chebvander(2 * (graded - low) / (high - low) - 1, len(_NODES) - 1) @ _TO_SERIES

    def _graded(self, radii_mm: FloatArray) -> FloatArray:
        return np.arcsinh((radii_mm - self._source_mm) / NEAREST_MM)

    def _radius(self, graded: FloatArray) -> FloatArray:
        return self._source_mm + NEAREST_MM * np.sinh(graded)

    def _ends(self, low: float, high: float) -> list[float]:
        """Where each panel between two breaks ends."""
        layers = self._layers
        inner, outer = self._radius(np.array([low, high]))
        layer, source_layer = layers.containing(np.array([(inner + outer) / 2, self._source_mm]))
        widest = _WIDEST * (1 if layer == source_layer else layers.foreshortening[layer])
        if high - low <= widest and (layer == 0 or outer < 2 * inner):  # K is singular on the axis
            return [high]
        return self._ends(low, (low + high) / 2) + self._ends((low + high) / 2, high)

"""The linear minimum mean square error filter (Holobar and Zazula's LMMSE): the baseline of every table."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import linalg

from twin.common.arrays import FloatArray, IntArray
from twin.common.blas import one_blas_thread
from twin.decoding.supervised.sliding import Backlog, Found, PeakPicker, Spans, slide, within
from twin.decoding.supervised.templates import mean_around, peak_radius
from twin.decoding.supervised.whitening import extended_covariance, noise_floor, self_whitened
from twin.decoding.windows import sum_windows
from twin.recording.checks import check_shape

EXTENSION = 16
_MOST_WEIGHTS = 2048  # in a filter: the extension shrinks on very many channels
_N_FOLDS = 4


@dataclass(frozen=True, eq=False)
class LinearFilters:
    """w = (C + loading I)^-1 c, where c is the mean of the extended signal at a unit's discharges."""

    rate_hz: float
    filters: FloatArray  # (unit, lag, channel)
    starts: IntArray  # of each filter, in samples from the label
    thresholds: FloatArray

    def __post_init__(self) -> None:
        check_shape("filters", self.filters, unit=len(self.thresholds), lag=None, channel=None)
        check_shape("starts", self.starts, unit=len(self.thresholds))

    @classmethod
    @one_blas_thread()
    def fit(cls, signal: FloatArray, trains: Sequence[IntArray], rate_hz: float) -> Self:
        """Each filter lies where its unit stands out most. Thresholds come from cross-validation."""
        whole = [(0, len(signal))]
        extension = int(np.clip(_MOST_WEIGHTS // signal.shape[1], 2, EXTENSION))
        covariance = extended_covariance(signal, extension, whole)
        loading = noise_floor(covariance, len(signal)) * np.eye(len(covariance))
        root = linalg.cholesky(covariance + loading, lower=True)
        white = self_whitened(signal)
        starts = np.array([_best_start(mean_around(white, train, rate_hz), extension) for train in trains])
        firsts = [train + start for train, start in zip(trains, starts, strict=True)]

        def solved(root: FloatArray, spans: Spans) -> FloatArray:
            means = [
                _mean_window(signal, within(first, spans, after=extension), extension) for first in firsts
            ]
            filters = linalg.cho_solve((root, True), np.transpose(means)).T
            return np.ascontiguousarray(filters, np.float32).reshape(len(trains), extension, -1)

        pulses = np.zeros((len(signal), len(trains)), np.float32)
        edges = np.linspace(0, len(signal) - extension, _N_FOLDS + 1).astype(int)
        for start, stop in pairwise(edges.tolist()):
            others = [(a, b) for a, b in ((0, start), (stop, len(signal))) if b - a > extension]
            fold = linalg.cholesky(extended_covariance(signal, extension, others) + loading, lower=True)
            filters = solved(fold, others)
            pulses[start:stop] = slide(signal, filters, np.full(len(trains), start), stop - start)
        heights = [
            np.median(pulses[first.clip(0, len(signal) - 1), unit]) for unit, first in enumerate(firsts)
        ]
        rms = pulses.std(axis=0)
        # Half of an unseen discharge, and a margin that a filter from few labels cannot afford.
        margin = np.interp(len(signal) / rate_hz, [1, 4], [1.0, 1.5])
        thresholds = np.maximum(np.array(heights) / 2 + margin * rms, 2.5 * rms)
        return cls(rate_hz, solved(root, whole), starts, thresholds.astype(float))

    @property
    def look_ahead(self) -> int:
        return max(int(self.starts.max()) + self.filters.shape[1] - 1, 0) + peak_radius(self.rate_hz)

    def start(self) -> "_Running":
        return _Running(self)


class _Running:
    def __init__(self, linear: LinearFilters) -> None:
        radius = peak_radius(linear.rate_hz)
        lag, first = linear.look_ahead - radius, int(linear.starts.min())
        self._filters, self._starts = linear.filters, linear.starts - first
        self._backlog = Backlog(lag - first, linear.filters.shape[2])
        self._picker = PeakPicker(linear.thresholds, radius=radius, lag=lag)

    def push(self, signal: FloatArray) -> Found:
        pulses = slide(self._backlog.extend(signal), self._filters, self._starts, len(signal))
        return self._picker.push(pulses)


def _mean_window(signal: FloatArray, firsts: IntArray, extension: int) -> FloatArray:
    return sum_windows(signal, firsts, np.ones(len(firsts)), extension).ravel() / max(len(firsts), 1)


def _best_start(white_mean: FloatArray, extension: int) -> int:
    """The window, counted from the middle of a unit's whitened mean, that holds most of its energy."""
    energy = np.square(white_mean).sum(axis=1)
    held = np.correlate(energy, np.hanning(extension + 2)[1:-1] ** 0.25, "valid")
    return int(held.argmax()) - len(energy) // 2

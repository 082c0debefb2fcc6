"""Decomposition of live signal with filters that were fitted before."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from twin.common.arrays import BoolArray, FloatArray, IntArray
from twin.common.blas import one_blas_thread
from twin.decoding.blind.spans import Spans
from twin.decoding.inputs import check_block
from twin.decoding.preprocessing import Preprocessing, PreprocessingStream


class FilterBank(NamedTuple):
    """The filters that share one set of channels."""

    channels: IntArray
    units: IntArray
    weights: FloatArray  # (filter, lag, channel), oldest lag first
    delays: IntArray  # from a discharge to its peak, in preprocessed samples
    centroids: FloatArray  # (filter, 2): the squared height of a noise peak and of a discharge

    def select(self, which: BoolArray) -> Self:
        return self._replace(**{name: getattr(self, name)[which] for name in self._fields[1:]})


class DischargeStream:
    """Finds the same discharges however the signal is cut into blocks."""

    def __init__(self, preprocessing: Preprocessing, n_channels: int, banks: Sequence[FilterBank]) -> None:
        spans = Spans.at(preprocessing.rate_hz)
        self._n_channels, self._step = n_channels, preprocessing.step
        self._extension, self._radius = spans.extension, spans.refractory
        self._inputs = [PreprocessingStream(preprocessing, bank.channels) for bank in banks]
        self._weights = [bank.weights.transpose(1, 2, 0).astype(np.float32, order="C") for bank in banks]
        self._units, self._delays, centroids = (
            np.concatenate([getattr(bank, name) for bank in banks])
            for name in ("units", "delays", "centroids")
        )
        self._thresholds = np.sqrt(centroids.mean(axis=1))[:, None]
        self._signals = [np.zeros((spans.extension - 1, len(bank.channels)), np.float32) for bank in banks]
        self._sources = np.zeros((len(self._units), 2 * self._radius), np.float32)
        self._n_filtered = self._n_samples = 0

    @property
    def latency_samples(self) -> int:
        """A discharge is returned at the latest when this many further samples have been pushed."""
        return (max(int(self._delays.max()), 0) + self._radius + 1) * self._step

    @one_blas_thread()
    def push(self, emg: FloatArray) -> tuple[IntArray, IntArray]:
        """Take the next (sample, channel) block in mV. Returns the sample and the unit of each new discharge.

        Samples count from the start of the stream.
        """
        emg = check_block(emg, self._n_channels)
        self._n_samples += len(emg)
        sources = []
        for index, (stream, weights) in enumerate(zip(self._inputs, self._weights, strict=True)):
            signal = np.concatenate([self._signals[index], stream.push(emg)])
            # A small product for each lag stays in the cache, and needs no copy of the extended signal.
            lagged = sliding_window_view(signal, len(signal) - self._extension + 1, axis=0).swapaxes(1, 2)
            sources.append((lagged @ weights).sum(axis=0).T)
            self._signals[index] = signal[1 - self._extension :]
        return self._detect(np.concatenate(sources))

    def finish(self) -> tuple[IntArray, IntArray]:
        """The discharges at the very end, which were waiting for a higher peak that might follow."""
        return self._detect(np.zeros((len(self._units), self._radius), np.float32))

    def _detect(self, new: FloatArray) -> tuple[IntArray, IntArray]:
        sources, radius = np.hstack([self._sources, new]), self._radius
        middle = slice(radius, -radius)
        highest = maximum_filter1d(sources, 2 * radius + 1, axis=1)[:, middle]
        filters, places = np.nonzero((sources[:, middle] == highest) & (highest > self._thresholds))
        samples = (self._n_filtered - radius + places - self._delays[filters]) * self._step
        self._sources, self._n_filtered = sources[:, -2 * radius :], self._n_filtered + new.shape[1]
        order = np.argsort(samples, kind="stable")
        order = order[(samples[order] >= 0) & (samples[order] < self._n_samples)]
        return samples[order], self._units[filters[order]]

"""Filter a signal of any length in pieces, so that each sample costs the same time and no further memory."""

from collections.abc import Callable, Iterator

import numpy as np

from twin.common.arrays import FloatArray, IntArray
from twin.decoding.blind.extended import Extended

_PIECE_SAMPLES = 20_000
_PIECE_PATTERNS = 256

Projection = Callable[[FloatArray], FloatArray]  # linear, from a row for each pattern to a row for each


def sources(signal: FloatArray, extension: int, filters: FloatArray) -> FloatArray:
    """(filter, sample): filter . y(t)."""
    result = np.empty((len(filters), len(signal)), np.float32)
    for piece, index, source in _pieces(signal, extension, filters):
        result[index, piece] = source
    return result


def source_power(signal: FloatArray, extension: int, filters: FloatArray) -> FloatArray:
    """The sum of the squares of all the sources."""
    total = np.zeros(len(signal), np.float32)
    for piece, _, source in _pieces(signal, extension, filters):
        total[piece] += np.square(source)
    return total


def projected(signal: FloatArray, extension: int, samples: IntArray, project: Projection) -> FloatArray:
    """project(y(sample)), a row for each sample."""
    extended = Extended(signal, extension)
    parts = np.array_split(samples, len(samples) // _PIECE_PATTERNS + 1)
    return np.concatenate([project(extended.at(part)) for part in parts])


def _pieces(
    signal: FloatArray, extension: int, filters: FloatArray
) -> Iterator[tuple[slice, int, FloatArray]]:
    length = -(-len(signal) // -(-len(signal) // _PIECE_SAMPLES))
    for start in range(0, len(signal), length):
        first = max(start - extension + 1, 0)
        for index, source in enumerate(Extended(signal[first : start + length], extension).sources(filters)):
            yield slice(start, start + length), index, source[start - first :]

"""A discriminant that needs few examples, and which allows for unsteady or dead channels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from twin.common.arrays import BoolArray, FloatArray, IntArray
from twin.decoding.gestures.examples import Examples
from twin.decoding.gestures.features import POWER

# Chosen on ten people: see docs/results/gestures.md.
_PRIOR_WINDOWS, _PRIOR_HOLDS = 60, 30  # what the prior is worth, in a person's own examples
_LIKE_OTHERS = 0.05  # the scatter of a gesture's repetitions, over that of the gestures
_SHARPNESS = 8.0  # a gesture's odds fall as this power of its squared distance
_FAULTY = 0.5  # a channel that makes this share of the distance to the nearest gesture is left out
_GAIN_SCALE, _GAIN_TAILS = 0.1, 4  # Student's distribution of a change in the log power of one channel
_GAIN_STEPS = 12

_LEVEL_TAKEN_OUT = 0.75
_CLASSIC_SHRINKAGE = {"few": 0.3, "many": 0.05}
_FEW_WINDOWS = 10  # for each gesture


@dataclass(frozen=True, eq=False)
class Discriminant:
    """`means` is (gesture, feature). `needs` and `powers` are (channel, feature), as in `RingFeatures`.

    With no channels, this is the plain linear discriminant.
    """

    means: FloatArray
    covariance: FloatArray
    needs: BoolArray
    powers: BoolArray

    @classmethod
    def linear(cls, means: FloatArray, covariance: FloatArray) -> Self:
        no_channels = np.zeros((0, len(covariance)), bool)
        return cls(means, covariance, no_channels, no_channels)

    def probabilities(self, features: FloatArray) -> FloatArray:
        """(window, gesture), from features that may be NaN.

        The tails are heavy, as Student's are, so a window that is far from every gesture gets no confident
        answer.
        """
        missing = np.isnan(features)
        whitened = np.where(missing, 0, features - self.means.mean(axis=0)) @ self._whitening
        if len(self.needs):
            missing |= self._faulty(whitened) & ~missing.any(axis=1, keepdims=True)
        distances, patterns = np.empty((len(features), len(self.means))), [row.tobytes() for row in missing]
        for pattern in set(patterns):
            windows = np.flatnonzero([one == pattern for one in patterns])
            distances[windows] = self._distances(whitened[windows], missing[windows[0]])
        distances = distances.clip(0) + 1
        odds = (distances.min(axis=1, keepdims=True) / distances) ** _SHARPNESS
        return odds / odds.sum(axis=1, keepdims=True)

    def _distances(self, whitened: FloatArray, missing: BoolArray) -> FloatArray:
        """Squared Mahalanobis (window, gesture). To lose a feature is to be free to move along it."""
        free = np.linalg.qr(self._whitening[missing].T)[0]
        points, centres, gains = (one - one @ free @ free.T for one in (whitened, self._centres, self._gains))
        distances = _squared_distances(points, centres)
        if len(gains):
            distances -= _saved_by_gains((points @ gains.T)[:, None] - centres @ gains.T, gains @ gains.T)
        return distances

    def _faulty(self, whitened: FloatArray) -> BoolArray:
        """(window, feature): those of a channel that alone is far off, as when it loses contact."""
        apart = whitened - self._centres[_squared_distances(whitened, self._centres).argmin(axis=1)]
        shares = np.array([np.square(apart @ free).sum(axis=1) for free in self._channel_directions])
        is_faulty = shares.max(axis=0) > _FAULTY * np.square(apart).sum(axis=1)
        return self.needs[shares.argmax(axis=0)] & is_faulty[:, None]

    @cached_property
    def _whitening(self) -> FloatArray:
        return whitening_of(self.covariance)

    @cached_property
    def _centres(self) -> FloatArray:
        return (self.means - self.means.mean(axis=0)) @ self._whitening

    @cached_property
    def _gains(self) -> FloatArray:
        return self.powers @ self._whitening

    @cached_property
    def _channel_directions(self) -> list[FloatArray]:
        return [np.linalg.qr(self._whitening[features].T)[0] for features in self.needs]


def _saved_by_gains(towards: FloatArray, products: FloatArray) -> FloatArray:
    """How much nearer a window comes if its channels' gains may have changed, less the cost of the changes.

    A dry contact mostly holds, but now and then a bulging muscle changes it greatly: hence Student's tails.
    `towards` (..., channel) is the whitened miss along each gain, and `products` is (channel, channel).
    """
    width, bound = _GAIN_TAILS * _GAIN_SCALE**2, np.linalg.eigvalsh(products)[-1]
    change = towards @ np.linalg.inv(products + np.eye(len(products)))
    for _ in range(_GAIN_STEPS):  # each minimises a quadratic that lies above the cost
        stiffness = (_GAIN_TAILS + 1) / (width + change**2)
        change = (towards - change @ products + bound * change) / (bound + stiffness)
    cost = (_GAIN_TAILS + 1) * np.log1p(change**2 / width)
    return ((2 * towards - change @ products) * change - cost).sum(axis=-1)


def whitening_of(covariance: FloatArray) -> FloatArray:
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def blended_covariance(examples: Examples, kinds: IntArray) -> FloatArray:
    """Of a new window about its gesture's mean.

    One hold cannot show how the next will differ. But the ways in which it wanders are a hint, and so are
    those in which the gestures differ, since the same muscles make both.
    """
    (within, n_within), (between, n_between) = examples.within_holds, examples.between_holds
    prior = plain_prior(kinds)
    expected_between = prior[1] + within / examples.n_windows.sum() + _LIKE_OTHERS * np.cov(examples.means.T)
    within = (within + _PRIOR_WINDOWS * prior[0]) / (n_within + _PRIOR_WINDOWS)
    return within + (between + _PRIOR_HOLDS * expected_between) / (n_between + _PRIOR_HOLDS)


def plain_prior(kinds: IntArray) -> tuple[FloatArray, FloatArray]:
    """Within holds, and between: features vary alike and apart, but effort moves all powers together."""
    alike = 0.05 * np.eye(len(kinds))
    return alike, alike + 0.25 * np.outer(kinds == POWER, kinds == POWER)


def classic_covariance(examples: Examples) -> FloatArray:
    """The usual baseline: most of the mean over features is taken out, and the covariance is then shrunk."""
    size = examples.means.shape[1]
    levelling = np.eye(size) - _LEVEL_TAKEN_OUT / size
    means = examples.means[examples.gesture]
    apart = np.vstack([hold - mean for hold, mean in zip(examples.holds, means, strict=True)]) @ levelling
    covariance = apart.T @ apart / len(apart)
    share = _CLASSIC_SHRINKAGE["few" if examples.n_windows.sum(axis=1).mean() < _FEW_WINDOWS else "many"]
    shrunk = (1 - share) * covariance + share * max(np.trace(covariance) / size, 1e-3) * np.eye(size)
    undoing = np.linalg.inv(levelling)
    return undoing @ shrunk @ undoing


def _squared_distances(points: FloatArray, centres: FloatArray) -> FloatArray:
    return np.square(points).sum(axis=1)[:, None] - 2 * points @ centres.T + np.square(centres).sum(axis=1)

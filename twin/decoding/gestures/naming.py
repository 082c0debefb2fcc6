"""Give each of a person's patterns a gesture's name, without knowing how the band is turned."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

from twin.common.arrays import FloatArray, IntArray
from twin.decoding.gestures.profiles import LOUDNESS, PROFILE_COLUMNS, TILT, resampled
from twin.decoding.gestures.ring import turning

_TURNS = np.arange(32) / 32
_PLACEMENTS = [(float(turn), mirrored) for mirrored in (False, True) for turn in _TURNS]

# Chosen on ten people: see docs/results/gestures.md.
_OWN_SHARE = 0.3  # of a gesture's covariance; the rest is that of all gestures
# Variances of the traits that no simulation has: of each column, and of all together.
_UNSEEN = (0.1, 0.1, 0.1), (0.1, 0.02, 0.05)
_TAILS, _TEMPERATURE = 10, 2.0
_ODD_SHAPE, _ODD_TILT = 0.2, 0.15  # the shares of a departure that are flukes
_LEAST_CORRELATION = 0.3
_SINKHORN_STEPS = 30
_LEAST_SPREAD = 0.6  # of the usual. Ten people's gestures had 0.8 or more, and their rest alone is refused.


class Naming(NamedTuple):
    gesture: IntArray  # (pattern,)
    certainty: FloatArray  # (pattern,): the probability that its name is right
    cost: float  # minus the logarithm of the evidence


@dataclass(frozen=True, eq=False)
class Templates:
    """The mean (gesture, feature) and covariance of each gesture's comparable profile."""

    means: FloatArray
    whitenings: FloatArray  # (gesture, feature, feature)
    spreads: FloatArray  # (person,): how much their gestures differ in log power

    @classmethod
    def of_people(cls, people: FloatArray) -> Self:
        """From profiles (person, gesture, column, trait)."""
        values = _comparable(people)
        apart = values - values.mean(axis=0)
        covariances = np.einsum("pga,pgb->gab", apart, apart) / len(apart)
        covariances = _OWN_SHARE * covariances + (1 - _OWN_SHARE) * covariances.mean(axis=0)
        return cls._of(values.mean(axis=0), covariances, _spread(people))

    @classmethod
    def of_person(cls, profiles: FloatArray) -> Self:
        """From one person's profiles (gesture, column, trait) in an earlier sitting."""
        means = _comparable(resampled(profiles))
        return cls._of(means, np.zeros((*means.shape, means.shape[1])), _spread(profiles[None]))

    @classmethod
    def _of(cls, means: FloatArray, covariances: FloatArray, spreads: FloatArray) -> Self:
        apart, shared = map(np.diag, _UNSEEN)
        unseen = np.kron(np.eye(PROFILE_COLUMNS), apart) + np.tile(shared, (PROFILE_COLUMNS, PROFILE_COLUMNS))
        return cls(means, np.linalg.inv(np.linalg.cholesky(covariances + unseen)).swapaxes(1, 2), spreads)

    def are_too_alike(self, profiles: FloatArray) -> bool:
        """Whether patterns (pattern, column, trait) differ far less than these gestures do."""
        usual, low = np.quantile(self.spreads, [0.5, 0.05])
        return bool(_spread(profiles) < min(_LEAST_SPREAD * usual, low))

    def name(self, profiles: FloatArray) -> Naming:
        """Match profiles (pattern, column, trait) one to one with the gestures, at any placement."""
        costs = self._costs(profiles)
        # Sinkhorn's scaling approximates the sum over all matchings.
        shares = np.exp(costs.min(axis=2, keepdims=True) - costs) + 1e-30
        for _ in range(_SINKHORN_STEPS):
            shares /= shares.sum(axis=1, keepdims=True)
            shares /= shares.sum(axis=2, keepdims=True)
        energies = (shares * (costs + np.log(shares))).sum(axis=(1, 2))
        cost = -float(logsumexp(-energies))
        probabilities = np.tensordot(np.exp(cost - energies), shares, 1)
        patterns, gestures = linear_sum_assignment(probabilities, maximize=True)
        return Naming(gestures, probabilities[patterns, gestures], cost)

    def oddities(self, profiles: FloatArray) -> FloatArray:
        """(gesture, column, trait): the part of a hold's departure from its template that is a fluke.

        The profiles are those of the gestures in order. If they are not like the templates, nothing is odd.
        """
        turn, mirrored = _PLACEMENTS[np.einsum("pgg->p", self._costs(profiles)).argmin()]
        back = turning(PROFILE_COLUMNS, profiles.shape[1], turn if mirrored else -turn, mirrored=mirrored)
        own, usual = _centred(profiles), back @ self.means.reshape(len(profiles), PROFILE_COLUMNS, -1)
        own_shape, usual_shape = _shape(own), _shape(usual)
        sizes = np.linalg.norm(own_shape, axis=1) * np.linalg.norm(usual_shape, axis=1)
        oddities = np.zeros(profiles.shape)
        if np.median((own_shape * usual_shape).sum(axis=1) / (sizes + 1e-9)) > _LEAST_CORRELATION:
            oddities[..., LOUDNESS] = _ODD_SHAPE * (own_shape - usual_shape * _contrast(own))
            oddities[..., TILT] = _ODD_TILT * (own - usual)[..., TILT]
        return oddities

    def _costs(self, profiles: FloatArray) -> FloatArray:
        """(placement, pattern, gesture): minus the logarithm of a tempered Student's density."""
        placed = _comparable(np.array([resampled(profiles, turn, mirrored=way) for turn, way in _PLACEMENTS]))
        n_gestures, n_features = self.means.shape
        apart = (placed.reshape(-1, n_features) - self.means[:, None]) @ self.whitenings
        distances = np.square(apart).sum(axis=2).T.reshape(-1, n_gestures, n_gestures)
        sizes = np.log(np.einsum("gii->gi", self.whitenings)).sum(axis=1)
        return ((_TAILS + n_features) / 2 * np.log1p(distances / _TAILS) - sizes) / _TEMPERATURE


def _spread(profiles: FloatArray) -> FloatArray:
    return np.sqrt(profiles[..., LOUDNESS].var(axis=-2).mean(axis=-1))


def _comparable(profiles: FloatArray) -> FloatArray:
    """(..., gesture, feature), free of each column's gain and of how sharp the band's picture is."""
    centred = _centred(profiles)
    centred[..., LOUDNESS] += _shape(centred) * (1 / _contrast(centred)[..., None, None] - 1)
    return centred.reshape(*centred.shape[:-2], -1)


def _shape(profiles: FloatArray) -> FloatArray:
    """(..., column): the loudness, less its mean round the limb."""
    return profiles[..., LOUDNESS] - profiles[..., LOUDNESS].mean(axis=-1, keepdims=True)


def _centred(profiles: FloatArray) -> FloatArray:
    """Less the mean of all gestures but the quietest, which is mostly noise."""
    level = profiles[..., LOUDNESS].mean(axis=-1)
    counted = (level > level.min(axis=-1, keepdims=True)) | (level.shape[-1] < 4)
    weights = counted / np.maximum(counted.sum(axis=-1, keepdims=True), 1)
    return profiles - (weights[..., None, None] * profiles).sum(axis=-3, keepdims=True)


def _contrast(centred: FloatArray) -> FloatArray:
    return np.sqrt(np.median(centred[..., LOUDNESS].var(axis=-1), axis=-1)) + 0.05

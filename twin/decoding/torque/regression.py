"""Multiple linear regression from features to torques (Chen's eq. 7 and 8)."""

import numpy as np

from twin.common.arrays import FloatArray
from twin.common.blas import one_blas_thread

_RIDGES = np.array([0, *np.geomspace(1e-4, 10, 11)])
_N_FOLDS = 5
_BLOCK = 20  # windows that are held out together, since neighbours overlap


@one_blas_thread()
def regress(
    features: FloatArray, torques: FloatArray, ridge: float | None
) -> tuple[FloatArray, FloatArray, float]:
    """Coefficients (feature, axis), intercepts, and the ridge used.

    `ridge` is the penalty on squared coefficients as a share of the features' mean variance: 0 is Chen's
    least squares, and None takes the best by cross-validation within these windows.
    """
    ridge = _best_ridge(features, torques) if ridge is None else ridge
    ((slopes, intercepts),) = _solve(features, torques, np.array([ridge]))
    return slopes, intercepts, ridge


def _best_ridge(features: FloatArray, torques: FloatArray) -> float:
    fold = np.arange(len(features)) // min(_BLOCK, len(features) // _N_FOLDS) % _N_FOLDS
    errors, scale = np.zeros(len(_RIDGES)), torques.std(axis=0).clip(1e-30)
    for held in (fold == index for index in range(_N_FOLDS)):
        for index, (slopes, intercepts) in enumerate(_solve(features[~held], torques[~held], _RIDGES)):
            residuals = features[held] @ slopes + intercepts - torques[held]
            errors[index] += np.square(residuals / scale).sum()
    return float(_RIDGES[errors.argmin()])


def _solve(
    features: FloatArray, torques: FloatArray, ridges: FloatArray
) -> list[tuple[FloatArray, FloatArray]]:
    centre, mean = features.mean(axis=0), torques.mean(axis=0)
    left, singular, right = np.linalg.svd(features - centre, full_matrices=False)
    seen = singular > 1e-8 * singular[0]  # a unit that is silent in training gets no weight
    projected, singular, right = left[:, seen].T @ (torques - mean), singular[seen, None], right[seen]
    power = np.square(singular).sum() / features.shape[1]
    slopes = [right.T @ (singular / (singular**2 + ridge * power) * projected) for ridge in ridges]
    return [(each, mean - centre @ each) for each in slopes]

"""The neural drive of a set of discharges, and how well an estimate follows it."""

import numpy as np
from scipy.signal import oaconvolve

from twin.common.arrays import FloatArray, IntArray

DRIVE_WINDOW_S = 0.4


def neural_drive(spike_sample: IntArray, n_samples: int, sampling_rate_hz: float) -> FloatArray:
    """Discharges per second of all units together, under a centred 400 ms Hann window, as Wen et al. use."""
    return smoothed(np.bincount(spike_sample, minlength=n_samples)[:n_samples], sampling_rate_hz)


def smoothed(counts: FloatArray | IntArray, rate_hz: float) -> FloatArray:
    """The neural drive, from the count of discharges at each sample."""
    window = np.hanning(2 * max(1, round(DRIVE_WINDOW_S * rate_hz / 2)) + 1)
    drive = oaconvolve(counts, window * rate_hz / window.sum(), mode="same")
    return np.where(drive > 1e-9, drive, 0.0)  # the FFT leaves rounding where there is no discharge


def correlation(estimate: FloatArray, true: FloatArray) -> float:
    """Pearson's r. A constant estimate scores 0, and against a constant truth there is no score."""
    if np.ptp(true) == 0:
        return float("nan")
    return 0.0 if np.ptp(estimate) == 0 else float(np.corrcoef(estimate, true)[0, 1])


def normalised_rms_error(estimate: FloatArray, true: FloatArray) -> float:
    """nRMSE: the RMS error as a fraction of the true range (Chen et al. 2023), with no fitted gain."""
    span = np.ptp(true)
    return float(np.sqrt(np.mean((estimate - true) ** 2)) / span) if span else float("nan")

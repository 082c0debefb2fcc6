"""Estimated torque, and Chen's four measures of it."""

import csv
from dataclasses import dataclass

import numpy as np

from twin.common.arrays import FloatArray
from twin.common.atomic import PathLike, whole_or_nothing
from twin.common.errors import InputError


@dataclass(frozen=True, eq=False)
class TorqueEstimate:
    time_s: FloatArray  # (window,): where each window ends
    estimated: FloatArray  # (window, axis)
    measured: FloatArray | None  # the mean over each window, if the recording has these axes
    axes: tuple[str, ...]
    units: str

    def scores(self) -> dict[str, FloatArray]:
        """For each axis: r, r2, nrmse (a share of the range) and roughness. NaN where the torque is constant.

        Chen's eq. 9 to 12, with the 1 / n of eq. 11 under the root.
        """
        if self.measured is None:
            raise InputError("there is no measured torque to score against. Use a recording that has it.")
        known = np.isfinite(self.measured).all(axis=1)
        if known.sum() < 2:
            return dict.fromkeys(("r", "r2", "nrmse", "roughness"), np.full(len(self.axes), np.nan))
        true, found = self.measured[known], self.estimated[known]
        squared_error = np.square(found - true).mean(axis=0)
        covariance = np.mean((true - true.mean(axis=0)) * (found - found.mean(axis=0)), axis=0)
        varies = np.ptp(true, axis=0) > 1e-6 * abs(true).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = {
                "r": covariance / (true.std(axis=0) * found.std(axis=0)),
                "r2": 1 - squared_error / true.var(axis=0),
                "nrmse": np.sqrt(squared_error) / np.ptp(true, axis=0),
                "roughness": abs(np.diff(found, axis=0)).sum(axis=0) / abs(np.diff(true, axis=0)).sum(axis=0),
            }
        return {name: np.where(varies, values, np.nan) for name, values in scores.items()}

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a table with a row for each window: tab-separated, or comma-separated if it ends in .csv."""
        tracks = {"estimated": self.estimated}
        if self.measured is not None:
            tracks["measured"] = self.measured
        rows = np.column_stack([self.time_s, *tracks.values()])
        with (
            whole_or_nothing(path, force=force) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            table = csv.writer(file, "excel" if draft.suffix.lower() == ".csv" else "excel-tab")
            table.writerow(["time_s", *(f"{track}_{axis}" for track in tracks for axis in self.axes)])
            table.writerows([f"{value:.7g}" for value in row] for row in rows)

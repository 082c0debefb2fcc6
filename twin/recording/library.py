"""The MUAP of every motor unit at every channel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from twin.common.arrays import FloatArray
from twin.common.atomic import PathLike
from twin.recording.channels import Channels
from twin.recording.checks import check_rate, check_shape, unit_columns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MuapLibrary:
    """All that a subject's recordings have in common."""

    muaps: FloatArray  # (unit, channel, lag), float32, mV
    muap_time_s: FloatArray  # (lag,): after the discharge; whole samples, and may start below zero
    sampling_rate_hz: float
    channels: Channels
    units: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # the `unit_*` arrays, less the prefix
    # (unit, phase, channel, lag): the MUAPs (phase + 1) / (phases + 1) of a sample after `muap_time_s`.
    # Only MUAPs that are not band-limited need them, to be placed between samples.
    muaps_between_samples: FloatArray | None = None
    scene: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "sampling_rate_hz", check_rate(self.sampling_rate_hz))
        n_channels, n_lags = len(self.channels), len(self.muap_time_s)
        check_shape("muaps", self.muaps, unit=None, channel=n_channels, lag=n_lags)
        if (between := self.muaps_between_samples) is not None:
            sizes = {"unit": self.n_units, "phase": None, "channel": n_channels, "lag": n_lags}
            check_shape("muaps_between_samples", between, **sizes)
        object.__setattr__(self, "units", unit_columns(self.units, self.n_units))

    @property
    def n_units(self) -> int:
        return len(self.muaps)

    def __repr__(self) -> str:
        sizes = f"{self.n_units} units, {len(self.channels)} channels, {len(self.muap_time_s)} lags"
        return f"<MuapLibrary: {sizes} at {self.sampling_rate_hz:g} Hz>"

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a Zarr store."""
        from twin.recording.store import new_store, write_library

        with new_store(path, force=force) as group:
            write_library(group, self)

    @classmethod
    def load(cls, path: PathLike) -> "MuapLibrary":
        """Read a library, a subject of a dataset, or the MUAPs of a recording."""
        from twin.recording.store import load_library

        return load_library(path)

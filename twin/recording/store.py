"""The Zarr layout of recordings, libraries and datasets, as docs/data-layout.md describes it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from twin.common.atomic import is_url, whole_or_nothing
from twin.common.errors import InputError, blame
from twin.recording.channels import Channels
from twin.recording.library import MuapLibrary
from twin.recording.recording import FRACTION, OWN_ARRAYS, Label, Recording
from twin.recording.zarr_arrays import read_array, reporting_damage, units_from_name, write_array
from twin.version import __version__

FORMAT_VERSION = 1

Address = str | os.PathLike[str]  # a folder, or any fsspec URL
_BETWEEN = "muaps_between_samples"


def store_attributes(kind: str, **attributes: Any) -> dict[str, Any]:
    """The attributes of a "recording", a "library" or a "dataset". Those that are None are left out."""
    given = json.loads(json.dumps({k: v for k, v in attributes.items() if v is not None}, default=_plain))
    return {"format_version": FORMAT_VERSION, "kind": kind, "twin_version": __version__, **given}


@contextmanager
def new_store(path: Address, *, force: bool) -> Iterator[zarr.Group]:
    """Yield the empty root of a store, which appears at `path` once the block has succeeded."""
    with whole_or_nothing(path, force=force) as draft:
        yield new_group(draft)


def new_group(folder: Path) -> zarr.Group:
    return zarr.create_group(folder, zarr_format=3)


def write_library(group: zarr.Group, library: MuapLibrary) -> None:
    """Write a library into an empty group. Its attributes go last, and so mark it as complete."""
    arrays = _subject_arrays(library)
    if (between := library.muaps_between_samples) is not None:
        arrays[_BETWEEN] = Label(between, ("unit", "phase", "channel", "lag"), "mV")
    for name, label in arrays.items():
        write_array(group, name, label)
    group.update_attributes(_attributes("library", library, arrays=list(arrays)))


def write_recording(group: zarr.Group, recording: Recording, *, library: MuapLibrary | None = None) -> None:
    """Write a recording into an empty group. Its attributes go last, and so mark it as complete.

    In a dataset, `library` is what the parent group holds, and whatever equals it is not written again.
    """
    write_signal(group, recording.emg, write_labels(group, recording, library=library))


def write_labels(
    group: zarr.Group, recording: Recording, *, library: MuapLibrary | None = None
) -> dict[str, Any]:
    """Write all of a recording but its signal, and return the attributes for `write_signal`."""
    inherited = _subject_arrays(library) if library else {}
    for name, label in (_subject_arrays(recording) | _own_labels(recording)).items():
        if name not in inherited or not _equal(label.values, inherited[name].values):
            write_array(group, name, label)
    return _attributes("recording", recording, labelled_s=recording.labelled_s)


def write_signal(group: zarr.Group, emg: Any, attributes: dict[str, Any]) -> None:
    """Complete the recording that `write_labels` began."""
    write_array(group, "emg", Label(emg, ("sample", "channel"), "mV"))
    group.update_attributes(attributes)


def read_library(group: zarr.Group, *, parent: zarr.Group | None = None) -> MuapLibrary:
    arrays = _read_arrays(group, parent)
    if "muaps" not in arrays:
        raise InputError("holds no MUAPs. Make a library with `twin muaps`.")
    between = np.asarray(arrays[_BETWEEN].values) if _BETWEEN in arrays else None
    subject = _subject_fields(group, arrays)
    subject["muaps"] = np.asarray(subject["muaps"])
    return MuapLibrary(**subject, muaps_between_samples=between)


def read_recording(group: zarr.Group, *, parent: zarr.Group | None = None) -> Recording:
    """The recording in `group`, with whatever it lacks taken from `parent`, its subject in a dataset."""
    arrays = _read_arrays(group, parent, skip=_BETWEEN)
    plain = ("spike_sample", "spike_time_s", "spike_unit", "drive", "force")
    own: dict[str, Any] = {name: arrays[name].values for name in plain if name in arrays}
    attributes: Any = group.attrs
    return Recording(
        emg=arrays["emg"].values,
        n_units=attributes["n_units"],
        labelled_s=tuple(attributes["labelled_s"]) if "labelled_s" in attributes else None,
        muscles=tuple(arrays["muscle"].values) if "muscle" in arrays else (),
        force_units=arrays["force"].units if "force" in arrays else Recording.force_units,
        labels={
            name: label
            for name, label in arrays.items()
            if name not in OWN_ARRAYS and not name.startswith(("unit_", "channel_"))
        },
        **own,
        **_subject_fields(group, arrays),
    )


def open_store(address: Address) -> zarr.Group:
    """Open a recording, a library or a dataset for reading, if this version understands it."""
    with blame(address), reporting_damage():
        try:
            group = zarr.open_group(_located(address), mode="r", zarr_format=3, use_consolidated=False)
        except FileNotFoundError:
            raise InputError("there is no Zarr store here. Check the path.") from None
        except ImportError as error:
            raise InputError(f"this kind of address needs another package: {error}") from None
        version = group.attrs.get("format_version")
        if not isinstance(version, int):
            raise InputError("is not a store that twin wrote, or was left unfinished: no format_version.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"has format version {version}, but twin {__version__} reads only up to {FORMAT_VERSION}. "
                "Upgrade with `pip install --upgrade emg-twin`."
            )
    return group


def load_recording(address: Address) -> Recording:
    group = open_store(address)
    with blame(address), reporting_damage():
        if "emg" not in group:
            inner = min((name for name, _ in group.groups()), default=None)
            inner = f"{inner}/recording_0000" if inner and group.attrs.get("kind") == "dataset" else inner
            cure = f"Name a recording in it, such as {inner}." if inner else "Make some with `twin simulate`."
            raise InputError(f"is a {group.attrs.get('kind', 'store')} and holds no EMG itself. {cure}")
        return read_recording(group, parent=_subject_of(address, group))


def load_library(address: Address) -> MuapLibrary:
    group = open_store(address)
    with blame(address), reporting_damage():
        return read_library(group, parent=_subject_of(address, group))


def _located(address: Address) -> str | Path:
    return str(address).rstrip("/") if is_url(address) else Path(address).expanduser().resolve()


def _subject_of(address: Address, group: zarr.Group) -> zarr.Group | None:
    if "channel_name" in group or "emg" not in group:
        return None
    location = _located(address)
    try:
        return open_store(location.parent if isinstance(location, Path) else location.rpartition("/")[0])
    except InputError:
        raise InputError(
            "is part of a dataset, and needs its subject's folder around it. "
            "To take a recording out of a dataset, use `twin convert`."
        ) from None


def _attributes(kind: str, item: Recording | MuapLibrary, **more: Any) -> dict[str, Any]:
    rate_hz = item.sampling_rate_hz
    return store_attributes(kind, sampling_rate_hz=rate_hz, n_units=item.n_units, scene=item.scene, **more)


def _subject_arrays(item: Recording | MuapLibrary) -> dict[str, Label]:
    arrays = {}
    for owner, columns in (("channel", item.channels.columns()), ("unit", item.units)):
        for key, values in columns.items():
            name = f"{owner}_{key}"
            inner = ["xyz"] if values.shape[1:] == (3,) else [f"{name}_{i}" for i in range(1, values.ndim)]
            arrays[name] = Label(values, (owner, *inner), units_from_name(name))
    if item.muaps is not None and item.muap_time_s is not None:
        arrays["muaps"] = Label(item.muaps, ("unit", "channel", "lag"), "mV")
        arrays["muap_time_s"] = Label(item.muap_time_s, ("lag",), "s")
    return arrays


def _own_labels(recording: Recording) -> dict[str, Label]:
    arrays = {}
    for name, units in (("spike_sample", "sample"), ("spike_time_s", "s"), ("spike_unit", "1")):
        arrays[name] = Label(getattr(recording, name), ("spike",), units)
    if recording.muscles:
        arrays["muscle"] = Label(np.array(recording.muscles), ("muscle",), "1")
    for name, units in (("drive", FRACTION), ("force", recording.force_units)):
        if (values := getattr(recording, name)) is not None:
            arrays[name] = Label(values, ("sample", "muscle"), units)
    return arrays | dict(recording.labels)


def _read_arrays(group: zarr.Group, parent: zarr.Group | None, skip: str = "") -> dict[str, Label]:
    arrays: dict[str, Any] = dict(group.arrays())
    if parent is not None:  # by name, since listing a subject would open each of its recordings
        names: Any = parent.attrs.get("arrays") or parent.array_keys()
        arrays |= {name: parent[name] for name in names if name not in arrays and name != skip}
    return {name: read_array(arrays[name], lazy=name == "emg") for name in sorted(arrays) if name != skip}


def _subject_fields(group: zarr.Group, arrays: Mapping[str, Label]) -> dict[str, Any]:
    return {
        "sampling_rate_hz": group.attrs["sampling_rate_hz"],
        "scene": group.attrs.get("scene"),
        "channels": Channels(*(arrays[f"channel_{field.name}"].values for field in fields(Channels))),
        "units": {name[5:]: label.values for name, label in arrays.items() if name.startswith("unit_")},
        **{name: arrays[name].values for name in ("muaps", "muap_time_s") if name in arrays},
    }


def _equal(first: Any, second: Any) -> bool:
    return first is second or np.array_equal(first, second, equal_nan=first.dtype.kind == "f")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)

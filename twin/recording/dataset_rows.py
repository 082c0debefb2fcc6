"""A few rows of a stored array, straight from its chunks.

Zarr spends milliseconds on each read and fetches whole chunks, which starves a network of random windows.
"""

import json
import math
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray

from twin.common.atomic import is_url
from twin.common.errors import InputError, blame
from twin.recording.dataset import MARKER, file_system
from twin.recording.zarr_arrays import reporting_damage

_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


class Rows:
    """A numeric array at an absolute address, to be sliced along its first axis. It holds no open file."""

    def __init__(self, address: str) -> None:
        self._address = address
        with blame(address), reporting_damage():
            metadata = json.loads(self._bytes(MARKER))
            self.shape = tuple(metadata["shape"])
            self.dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
            self._chunk_rows, *inner = metadata["chunk_grid"]["configuration"]["chunk_shape"]
            first, *others = metadata["codecs"]
            self._compressors = [codec["name"] for codec in others]
            self._is_as_written = (
                first == _LITTLE_ENDIAN
                and self._compressors in ([], ["zstd"])
                and tuple(inner) == self.shape[1:]
                and metadata["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "/"}}
            )

    def __getitem__(self, span: slice) -> NDArray[Any]:
        start, stop, _ = span.indices(self.shape[0])
        with blame(self._address), reporting_damage():
            if not self._is_as_written:  # another program has chunked or compressed it anew
                return np.asarray(zarr.open_array(self._address, mode="r")[start:stop])
            rows, size = np.empty((max(stop - start, 0), *self.shape[1:]), self.dtype), self._chunk_rows
            for chunk in range(start // size, -(-stop // size)):
                first, last = max(start, chunk * size), min(stop, (chunk + 1) * size)
                rows[first - start : last - start] = self._part(chunk, first % size, last - first)
            return rows

    def _part(self, chunk: int, first: int, count: int) -> NDArray[Any]:
        name = f"c/{chunk}" + "/0" * len(self.shape[1:])
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        start, stop = first * row_bytes, (first + count) * row_bytes
        if self._compressors:
            data = Zstd().decode(self._bytes(name))[start:stop]
        else:
            data = self._bytes(name, start, stop)
        return np.frombuffer(data, self.dtype).reshape(count, *self.shape[1:])

    def _bytes(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        try:
            if is_url(self._address):
                files, path = file_system(self._address)
                return bytes(files.cat_file(f"{path}/{name}", start=start, end=stop))
            with open(f"{self._address}/{name}", "rb") as file:  # noqa: PTH123 - a Path takes as long as the read
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        except FileNotFoundError:
            raise InputError(f"the store is damaged: it lacks {name}. Copy or write it again.") from None

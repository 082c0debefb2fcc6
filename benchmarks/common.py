"""What the benchmarks share. It imports only the standard library, so the peers' environments use it too."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

REFERENCE = Path(__file__).resolve().parents[1] / "reference"
# Data that is not part of twin, by the flag that takes its path: what it is, and where to get it.
OUTSIDE_DATA = {
    "sample": "otb_testfile.mat, which is inside the openhdemg package (see docs/recordings.md)",
    "needle": "R00108.hea, beside its .dat and .eaf: the sample of EMGLAB (see docs/results/README.md)",
    "discharges": "a folder with real discharges in two .mat files (see docs/results/README.md)",
    "forearm": "a folder with the surfaces of the right forearm of BodyParts3D 4.0 (see docs/anatomy.md)",
    "gestures": "a folder with real gestures in cuff/, armband/ and grid/ (see docs/results/gestures.md)",
    "limbs": "the default decoder's weights, trained further on human limbs (see docs/learning.md)",
}

Result = TypeVar("Result")

_BYTES_PER_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Seconds(NamedTuple):
    wall: float
    cpu: float  # on all threads; other load does not distort it


def timed(work: Callable[..., Result], *arguments, repeats: int = 1, **options) -> tuple[Result, Seconds]:
    """What the work returns, and its median time."""
    wall_s, cpu_s = [], []
    for _ in range(repeats):
        wall_start, cpu_start = time.perf_counter(), time.process_time()
        result = work(*arguments, **options)
        wall_s.append(time.perf_counter() - wall_start)
        cpu_s.append(time.process_time() - cpu_start)
    return result, Seconds(median(wall_s), median(cpu_s))


def peak_memory_mb() -> float:
    """Of this process so far."""
    import resource  # which Windows lacks

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_PER_MAXRSS / 1e6


def measure_python(*arguments: str | Path, **variables: str) -> tuple[float, float]:
    """The wall seconds and peak megabytes of a new Python process, with these environment variables.

    A child's peak starts from its parent's, so call this from a process that is still small.
    """
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, env=os.environ | variables, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read()}")
    return time.perf_counter() - start, usage.ru_maxrss * _BYTES_PER_MAXRSS / 1e6


def _print_row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """A Markdown table, each row as soon as it is ready."""
    _print_row(header)
    _print_row(["---"] * len(header))
    for row in rows:
        _print_row(row)
    print(flush=True)


def parser(description: str | None = None) -> argparse.ArgumentParser:
    """A command line with the flags for outside data, for a benchmark to add its own to."""
    flags = argparse.ArgumentParser(description=description or sys.modules["__main__"].__doc__)
    for name, origin in OUTSIDE_DATA.items():
        flags.add_argument(f"--{name}", type=Path, metavar="PATH", help=origin)
    return flags


def outside_data(name: str) -> Path:
    """The path given after `--NAME`. Without one, the benchmark ends and says where to get the data."""
    path = getattr(parser().parse_known_args()[0], name)
    if path is None or not path.exists():
        fault = "This needs outside data" if path is None else f"{path} does not exist"
        sys.exit(f"{fault}. After --{name}, give the path of {OUTSIDE_DATA[name]}.")
    return path.resolve()


def reference_scene(name: str) -> tuple[Path, list[str]]:
    """The file of a reference scene, and the overrides that give it the outside data that it needs."""
    overrides = [f"anatomy.folder='{outside_data('forearm')}'"] if name == "brachioradialis" else []
    return REFERENCE / f"{name}.toml", overrides


def chosen_parts(parts: Collection[str], *, only_if_named: Collection[str] = ()) -> list[str]:
    """The parts that the command line names, or else the usual ones."""
    named = parser().parse_known_args()[1]
    if unknown := [name for name in named if name not in parts]:
        sys.exit(f'There is no part "{unknown[0]}". Choose from: {", ".join(parts)}.')
    return named or [name for name in parts if name not in only_if_named]

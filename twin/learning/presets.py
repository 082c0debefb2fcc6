"""The models by name. Each is a module, imported only when it is used, so that `linear` needs no torch."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from twin.common.arrays import FloatArray
from twin.common.errors import InputError, suggest
from twin.common.extras import require
from twin.recording.lazy import Signal

DriveEstimator = Callable[[Signal], FloatArray]  # from EMG to the neural drive at each of its samples


class Preset(NamedTuple):
    module: str
    finetunes: bool = True  # its module has finetune(); otherwise it estimates neural drive
    pretrains: bool = False  # its module has pretrain()
    has_window: bool = False  # which the user may choose, with its step
    without_torch: str | None = None  # a module whose restore() needs no torch
    is_wide: bool = False  # it reads the band and the rate of an intramuscular signal


PRESETS = {
    "gru": Preset("default.preset", pretrains=True, without_torch="default.inference"),
    "linear": Preset("linear", without_torch="linear"),
    "peeling": Preset("peeling", without_torch="peeling", is_wide=True),
    "maksymenko": Preset("papers.maksymenko", pretrains=True),
    "maksymenko-correlated": Preset("papers.maksymenko", pretrains=True),
    "maksymenko-whitened": Preset("papers.maksymenko", pretrains=True),
    "wen-single": Preset("papers.wen", has_window=True),
    "wen-multi": Preset("papers.wen", has_window=True),
    "wen-single-whitened": Preset("papers.wen", has_window=True),
    "wen-multi-whitened": Preset("papers.wen", has_window=True),
    "urh-dense": Preset("papers.urh"),
    "urh-lstm": Preset("papers.urh"),
    "urh-cnn": Preset("papers.urh"),
    "drive": Preset("drive.preset", finetunes=False, pretrains=True),
    "wen-drive": Preset("papers.wen_drive", finetunes=False, pretrains=True, has_window=True),
}
_OTHER_COMMANDS = {"unit_filters": "twin decompose --from", "torque_model": "twin torque predict"}


def find_preset(name: str) -> Preset:
    if name not in PRESETS:
        if name in _OTHER_COMMANDS:
            raise InputError(f'a "{name}" model is not for this. Use it with `{_OTHER_COMMANDS[name]}`.')
        raise InputError(f'there is no model "{name}". {suggest(str(name), PRESETS)}')
    return PRESETS[name]


def module_of(name: str, *, to_decode: bool = False) -> ModuleType:
    preset = find_preset(name)
    path = (to_decode and preset.without_torch) or preset.module
    if path != preset.without_torch:
        require("torch")
    return importlib.import_module(f"twin.learning.{path}")


@dataclass(frozen=True)
class Run:
    """What the user chooses of a training run. None is the preset's own value."""

    model: str
    seed: int = 0
    steps: int | None = None
    device: str = "auto"
    checkpoint: Path | None = None
    window_samples: int | None = None
    step_samples: int | None = None

    def __post_init__(self) -> None:
        limits = {"steps": (0, 10**9), "window_samples": (16, 1024), "step_samples": (1, 1024)}
        for name, (least, most) in limits.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InputError(f"{name} is {value}, but must be from {least} to {most:,}.")
        if (self.window_samples or self.step_samples) and not find_preset(self.model).has_window:
            takers = ", ".join(name for name, preset in PRESETS.items() if preset.has_window)
            raise InputError(f'"{self.model}" has no window or step to choose. Only these have: {takers}.')

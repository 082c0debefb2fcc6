"""An open myoelectric digital twin. Each public name is imported when it is first used."""

import importlib
from typing import Any

from twin.version import __version__

_HOMES = {
    "InputError": "twin.common.errors",
    "show_progress": "twin.common.progress",
    "Scene": "twin.simulation.scene",
    "Population": "twin.simulation.population",
    "build_limb": "twin.simulation.stages",
    "build_mesh": "twin.simulation.stages",
    "build_motor_units": "twin.simulation.stages",
    "solve_lead_field": "twin.simulation.stages",
    "simulate_muaps": "twin.simulation.stages",
    "simulate": "twin.simulation.stages",
    "simulate_to": "twin.simulation.stages",
    "make_dataset": "twin.simulation.dataset.making",
    "Dataset": "twin.recording.dataset",
    "Mixer": "twin.simulation.dataset.mixer",
    "split_by_subject": "twin.learning.loading.splits",
    "Windows": "twin.learning.loading.windows",
    "Stream": "twin.learning.loading.stream",
    "validate": "twin.simulation.validation",
    "fit": "twin.simulation.fitting.inversion",
    "Fit": "twin.simulation.fitting.result",
    "Mesh": "twin.anatomy.mesh",
    "MotorUnit": "twin.muscle.motor_unit",
    "Pool": "twin.neural.pool",
    "Contraction": "twin.simulation.contraction",
    "contract": "twin.simulation.contraction",
    "Synthesiser": "twin.simulation.synthesis",
    "record": "twin.simulation.recorder",
    "Amplifier": "twin.simulation.amplifier",
    "Noise": "twin.simulation.noise",
    "Fatigue": "twin.simulation.fatigue",
    "Channels": "twin.recording.channels",
    "MuapLibrary": "twin.recording.library",
    "Recording": "twin.recording.recording",
    "Label": "twin.recording.recording",
    "read": "twin.recording.reading",
    "band_pass": "twin.recording.filters",
    "remove_mains": "twin.recording.filters",
    "resample": "twin.recording.filters",
    "find_bad_channels": "twin.recording.quality",
    "fill_bad_channels": "twin.recording.quality",
    "spike_triggered_muaps": "twin.recording.averaging",
    "score": "twin.decoding.scores",
    "decompose": "twin.decoding.decomposition",
    "UnitFilters": "twin.decoding.unit_filters",
    "pretrain": "twin.learning.training",
    "finetune": "twin.learning.training",
    "Model": "twin.learning.model",
    "Decoder": "twin.learning.decoder",
    "estimate_drive": "twin.learning.drive.estimation",
    "train_torque": "twin.decoding.torque.training",
    "TorqueModel": "twin.decoding.torque.model",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plotting":
        return importlib.import_module("twin.plotting")
    if name not in _HOMES:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

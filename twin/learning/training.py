"""Pretraining on simulated subjects, and fine-tuning on a few labelled seconds."""

from collections.abc import Iterable, Sequence
from os import PathLike as Named
from pathlib import Path

import numpy as np

from twin.common.atomic import PathLike
from twin.common.errors import InputError, warn_user
from twin.decoding.intramuscular.recognition import is_intramuscular
from twin.decoding.matching import match_discharges, within
from twin.decoding.model import SHIPPED, Model
from twin.decoding.streaming import replay
from twin.learning.decoder import Decoder
from twin.learning.labelled import Labelled, labelled_stretch
from twin.learning.presets import PRESETS, Run, find_preset, module_of
from twin.recording.dataset import Dataset
from twin.recording.recording import Recording

_CHECKED_S, _CHECKED_UNITS, _POOR_AGREEMENT = 4.0, 8, 0.6  # our own choices


def finetune(
    recording: Recording,
    *,
    model: str | None = None,
    start: Model | PathLike | None = None,
    scratch: bool = False,
    seed: int = 0,
    steps: int | None = None,
    device: str = "auto",
    checkpoint: PathLike | None = None,
    window_samples: int | None = None,
    step_samples: int | None = None,
) -> Decoder:
    """Fit a decoder to the labelled motor units of a recording.

    Parameters
    ----------
    recording
        With discharges. Only the stretch that its labels cover is read, which must last 0.25 to 600 s. A unit
        needs at least 3 discharges there.
    model
        "gru", "linear", "peeling", or a published network: "maksymenko", "wen-single", "wen-multi",
        "urh-dense", "urh-lstm" or "urh-cnn". "maksymenko-whitened", "wen-single-whitened" and
        "wen-multi-whitened" whiten the signal first. "maksymenko-correlated" trains with noise that is
        correlated as the channels are. By default that of `start`, or else "peeling" for the signal of a
        needle or fine wire and "gru" for any other.
    start
        A model from `pretrain`, or its path, to start from. By default "gru" starts from the shipped weights.
    scratch
        Start from random weights.
    seed
        Of all random draws.
    steps
        The number of training steps, in place of the model's own.
    device
        Where to train: "cpu", "cuda", "cuda:N", "mps", or "auto" for a GPU if there is one.
    checkpoint
        A file in which progress is kept, so that the same call goes on where a killed one stopped.
    window_samples
        Of Wen's networks: the length of a window, from 16 to 1024.
    step_samples
        Of Wen's networks: the distance between windows, at most their length.

    Returns
    -------
    Decoder
        Its units have the recording's numbers. A warning says if it cannot find its own labels again.
    """
    if scratch and start is not None:
        raise InputError("a model starts either from another or from scratch. Give only one of the two.")
    if not isinstance(start, Model | None):
        start = Model.load(start)
    name = model or (start.name if start else "gru" if scratch else _usual_model(recording))
    preset = find_preset(name)
    if not preset.finetunes:
        raise InputError(f'"{name}" estimates neural drive, and is not fine-tuned. Use `twin drive`.')
    if start and start.name != name:
        raise InputError(f'the model to start from is a "{start.name}", not a "{name}". Leave --model out.')
    if start and not preset.pretrains:
        raise InputError(f'"{name}" is always trained from scratch. Leave --from out.')
    run = Run(name, seed, steps, device, _path(checkpoint), window_samples, step_samples)
    module = module_of(name)
    if name == "gru" and start is None and not scratch:
        start = Model.load(SHIPPED / name)
    labelled = Labelled.of(recording, wide=preset.is_wide)
    decoder = Decoder(module.finetune(labelled, start, run))
    _warn_of_poor_fit(decoder, labelled)
    return decoder


def _usual_model(recording: Recording) -> str:
    return (
        "peeling"
        if is_intramuscular(labelled_stretch(recording), np.flatnonzero(~recording.channels.bad))
        else "gru"
    )


def _warn_of_poor_fit(decoder: Decoder, labelled: Labelled) -> None:
    """Judged on the best units, as a simulation labels hundreds that are lost in the noise."""
    recording, name = labelled.recording, decoder.model.name
    rate_hz = recording.sampling_rate_hz
    first = int(recording.spike_sample[len(recording.spike_sample) // 2] - _CHECKED_S * rate_hz / 2)
    first = max(min(first, recording.n_samples - round(_CHECKED_S * rate_hz)), 0)
    emg = np.asarray(recording.emg[first : first + round(_CHECKED_S * rate_hz)])
    samples, units = map(np.concatenate, zip(*replay(decoder.stream(), emg), strict=True))
    trains, agreements = recording.spike_trains(), []
    tolerance = round((0.01 if find_preset(name).has_window else 0.001) * rate_hz)
    for unit in labelled.units:
        found, true = samples[units == unit] + first, within(trains[unit], [(first, first + len(emg))])
        if len(true):
            hits = match_discharges(found, true, tolerance)[0].sum()
            agreements.append(hits / (len(found) + len(true) - hits))
    if agreements and (typical := np.median(np.sort(agreements)[-_CHECKED_UNITS:])) < _POOR_AGREEMENT:
        usual = _usual_model(recording)
        advice = "Check the labels, or train for longer." if name == usual else f'Try the model "{usual}".'
        warn_user(
            f"this decoder fits its own labels poorly, at a rate of agreement of {typical:.2f}. {advice}"
        )


def pretrain(
    data: Dataset | PathLike | Iterable[Recording],
    *,
    model: str = "gru",
    start: Model | PathLike | None = None,
    seed: int = 0,
    steps: int | None = None,
    device: str = "auto",
    checkpoint: PathLike | None = None,
    window_samples: int | None = None,
    step_samples: int | None = None,
) -> Model:
    """Train a network on labelled recordings, usually simulated ones.

    Parameters
    ----------
    data
        A dataset, its path, or any recordings with discharges. Each must last at least 1 s.
    model
        "gru", "maksymenko", "maksymenko-correlated" or "maksymenko-whitened" to decode motor units; "drive"
        or "wen-drive" to estimate neural drive.
    start
        A "gru" or "drive" model, or its path, whose weights are trained further. By default they are random.
    seed
        Of all random draws.
    steps
        The number of training steps, in place of the model's own.
    device
        Where to train: "cpu", "cuda", "cuda:N", "mps", or "auto" for a GPU if there is one.
    checkpoint
        A file in which progress is kept, so that the same call goes on where a killed one stopped.
    window_samples
        Of Wen's networks: the length of a window, from 16 to 1024.
    step_samples
        Of Wen's networks: the distance between windows, at most their length.

    Returns
    -------
    Model
        Weights for `finetune(start=...)` or for `estimate_drive(model=...)`.
    """
    if not find_preset(model).pretrains:
        others = ", ".join(name for name, preset in PRESETS.items() if preset.pretrains)
        raise InputError(f'"{model}" has no pretraining: use `twin finetune`. These have: {others}.')
    run = Run(model, seed, steps, device, _path(checkpoint), window_samples, step_samples)
    if not isinstance(start, Model | None):
        start = Model.load(start)
    if start and start.name != model:
        raise InputError(
            f'the model to start from is a "{start.name}", not a "{model}". Set --model to match.'
        )
    if start and model not in ("gru", "drive"):
        raise InputError(f'"{model}" is always pretrained from random weights. Leave --from out.')
    module = module_of(model)
    if isinstance(data, str | Named):
        data = Dataset(str(data))
    recordings = data if isinstance(data, Dataset | Sequence) else list(data)
    if not len(recordings):
        raise InputError("there are no recordings to learn from. Make some with `twin dataset`.")
    trained: Model = module.pretrain(recordings, run, *([start] if start else []))
    return trained


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path).expanduser()

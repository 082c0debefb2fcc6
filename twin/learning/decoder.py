"""A trained decoder, for whole recordings and for live streams alike."""

import warnings
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from twin.common.arrays import BoolArray, FloatArray, IntArray
from twin.common.atomic import PathLike
from twin.common.errors import InputError, blame
from twin.common.progress import task
from twin.decoding.inputs import check_block, without_units
from twin.decoding.supervised.conditioning import (
    Conditioning,
    ConditioningStream,
    unsound_channels,
    warn_of_gaps,
)
from twin.decoding.supervised.sliding import Detection
from twin.learning.model import Model, reporting_damage
from twin.learning.presets import find_preset, module_of
from twin.recording.filters import resample
from twin.recording.lazy import blocks
from twin.recording.recording import PULSE_TRAINS, Label, Recording

_BLOCK = 4096


class Detector(Protocol):
    """What a preset restores from a model."""

    @property
    def look_ahead(self) -> int: ...

    def start(self) -> Detection: ...


class Discharges(NamedTuple):
    sample: IntArray  # counted from the start of the stream
    unit: IntArray


class Decoder:
    """Finds the units that it was fine-tuned on, under their numbers and with their labels' timing."""

    def __init__(self, model: Model) -> None:
        if not find_preset(model.name).finetunes:
            raise InputError(
                "this model estimates neural drive, and decodes no units. Use `twin drive --from`."
            )
        if "n_labels" not in model.settings:
            raise InputError("this model is only pretrained, and knows no units. Use `twin finetune --from`.")
        self.model = model
        with reporting_damage():
            self.sampling_rate_hz = float(model.settings["sampling_rate_hz"])
            self.channel_names: list[str] = list(model.settings["channel_names"])
            self.n_labels = np.array(model.settings["n_labels"])  # of each unit, in training
            self._units = np.array(model.settings["decoded_units"])
            arrays = model.group("conditioning")
            self._conditioning = Conditioning(self.sampling_rate_hz, len(self.channel_names), **arrays)
            preset = module_of(model.name, to_decode=True)
            self._detector: Detector = preset.restore(model, self._conditioning)
            # Compiles the kernels now, so that the first block of a live stream is not late.
            self.stream().push(np.zeros((64, len(self.channel_names))))

    def __repr__(self) -> str:
        signal = f"{len(self.channel_names)} channels at {self.sampling_rate_hz:g} Hz"
        return f"<Decoder: {self.model.name}, {self.n_units} units, {signal}, delay {self.delay_ms:.1f} ms>"

    @property
    def n_units(self) -> int:
        return len(self.n_labels)

    @property
    def skipped_units(self) -> list[int]:
        """Those that had too few labels to learn. They keep their numbers, and never discharge."""
        return np.setdiff1d(np.arange(self.n_units), self._units).tolist()

    @property
    def delay_ms(self) -> float:
        """A discharge is reported, at the latest, by the block that holds the sample this much later."""
        step = self._conditioning.step
        return 1000 * (self._detector.look_ahead * step + step // 2) / self.sampling_rate_hz

    def save(self, path: PathLike, *, force: bool = False) -> None:
        self.model.save(path, force=force)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        model = Model.load(path)
        with blame(path):
            return cls(model)

    def stream(self, bad: ArrayLike | None = None) -> "LiveDecoding":
        """A fresh stream. `bad` flags, among all channels, those that have failed since training."""
        flags = np.zeros(len(self.channel_names), bool) if bad is None else np.asarray(bad)
        if flags.shape != (len(self.channel_names),) or flags.dtype != bool:
            raise InputError(
                f"bad must hold True or False for each of the {len(self.channel_names)} channels."
            )
        if (lost := flags[self._conditioning.used]).mean() > 0.5:
            raise InputError(
                f"{lost.sum()} of the model's {len(lost)} channels are flat, missing or bad here, which is "
                "too many to stand in for. Fine-tune on this recording."
            )
        return LiveDecoding(self._conditioning, self._detector, self._units, flags)

    def decode(self, recording: Recording) -> Recording:
        """The recording with this decoder's discharges and pulse trains in place of its own labels."""
        matching = self._matching(recording)
        stream = self.stream(self._newly_bad(matching))
        warn_of_gaps(recording)
        step, look_ahead = self._conditioning.step, self._detector.look_ahead
        pulses = np.zeros((-(-matching.n_samples // step) + look_ahead, self.n_units), np.float32)
        found, row = [], 0
        with task("decoding", 1 - (-matching.n_samples // _BLOCK)) as advance:
            for _, block in chain(blocks(matching.emg, _BLOCK), [(0, None)]):
                found.append(stream.finish() if block is None else stream.push(block))
                pulses[row : row + len(stream._pulses), self._units] = stream._pulses
                row += len(stream._pulses)
                advance()
        samples, units = map(np.concatenate, zip(*found, strict=True))
        ratio = recording.sampling_rate_hz / self.sampling_rate_hz
        samples = np.rint(samples * ratio).clip(0, recording.n_samples - 1)
        pulses = pulses[look_ahead:]
        if ratio * step != 1:
            nearest = np.rint(np.arange(recording.n_samples) / (ratio * step)).astype(int)
            pulses = pulses[nearest.clip(0, len(pulses) - 1)]
        bare = without_units(recording)
        return bare.with_discharges(
            [samples[units == unit] for unit in range(self.n_units)],
            units={"n_labels": self.n_labels},
            labels={**bare.labels, PULSE_TRAINS: Label(pulses, ("sample", "unit"), "1")},
        )

    def _matching(self, recording: Recording) -> Recording:
        """The recording with the model's order of channels and its sampling rate."""
        names, own = recording.channels.name.tolist(), self.channel_names
        if len(names) != len(own):
            raise InputError(
                f"the recording has {len(names)} channels, but the model was fine-tuned on {len(own)}. "
                "A decoder belongs to one placement of the electrodes: fine-tune on this recording."
            )
        if not recording.n_samples:
            raise InputError("the recording has no samples.")
        if names != own and sorted(names) == sorted(own) and len(set(own)) == len(own):
            recording = recording.select_channels([names.index(name) for name in own])
        if recording.sampling_rate_hz != self.sampling_rate_hz:
            rates = f"{recording.sampling_rate_hz:g} Hz to the model's {self.sampling_rate_hz:g} Hz"
            if recording.sampling_rate_hz < 0.45 * self._conditioning.rate_hz:
                raise InputError(
                    f"going from {rates} cannot restore the model's band. Fine-tune at this rate."
                )
            warnings.warn(f"resampling from {rates}.", stacklevel=3)
            recording = resample(replace(recording.with_discharges([]), labels={}), self.sampling_rate_hz)
        return recording

    def _newly_bad(self, recording: Recording) -> BoolArray:
        bad = unsound_channels(recording) & np.isin(np.arange(recording.n_channels), self._conditioning.used)
        if 0 < bad.sum() <= len(self._conditioning.used) / 2:
            names = ", ".join(recording.channels.name[bad])
            warnings.warn(f"bad here, and so predicted from the other channels: {names}.", stacklevel=3)
        return bad


class LiveDecoding:
    """Takes blocks of any size as they arrive, and gives the discharges of `Decoder.decode`."""

    def __init__(
        self, conditioning: Conditioning, detector: Detector, units: IntArray, bad: BoolArray
    ) -> None:
        self._conditioning, self._filter = conditioning, ConditioningStream(conditioning, bad)
        self._detection, self._look_ahead, self._units = detector.start(), detector.look_ahead, units
        self._n_samples, self._finished = 0, False
        self._pulses = np.zeros((0, len(units)), np.float32)

    def push(self, emg: ArrayLike) -> Discharges:
        """The discharges that this block (sample, channel), in mV, has settled."""
        block = check_block(emg, self._conditioning.n_channels)
        self._n_samples += len(block)
        return self._detect(self._filter.push(block))

    def finish(self) -> Discharges:
        """End the stream, and give the discharges of its last milliseconds."""
        last = self._detect(np.zeros((self._look_ahead, len(self._conditioning.used)), np.float32))
        self._finished = True
        return last

    def _detect(self, signal: FloatArray) -> Discharges:
        if self._finished:
            raise InputError("this stream has been finished. Start another with Decoder.stream().")
        if not len(signal):
            self._pulses = self._pulses[:0]
            return Discharges(np.zeros(0, np.int64), self._units[:0])
        time, unit, self._pulses = self._detection.push(signal)
        samples = np.rint(time * self._conditioning.step).astype(np.int64)
        inside = (samples >= 0) & (samples < self._n_samples)
        return Discharges(samples[inside], self._units[unit[inside]])

"""What Maksymenko's GRU is pretrained on: superpositions of a twin's MUAPs (Fig. 7a).

The paper builds each window by itself. Here the windows overlap, in one signal in which all of a twin's MUAPs
come at random times. Each instant is the centre of a window, and an example for every set of five at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.common.arrays import FloatArray
from twin.common.errors import InputError
from twin.decoding.preprocessing import Preprocessing
from twin.decoding.supervised.conditioning import BAND_HZ
from twin.learning.corpus import Corpus
from twin.recording.dataset import Dataset
from twin.recording.library import MuapLibrary
from twin.recording.recording import Recording

N_SETS, SET_SIZE = 64, 5
TEMPLATE_SAMPLES = 160
CROWD_RATE = 12 / 2048  # of each unit's discharges, per sample
_AMPLIFIER_NOISE = 1.5  # its variance, over that of the MUAPs on the quietest channel


@dataclass(frozen=True, eq=False)
class Crowd:
    """One twin's units, all firing, on channels that are z-scored as a recording's are."""

    templates: FloatArray  # (unit, lag, channel)
    amplifier_sd: FloatArray  # (channel,)

    @classmethod
    def of(cls, muaps: FloatArray) -> Self:
        variances = CROWD_RATE * np.square(muaps).sum(axis=(0, 1), dtype=float)
        noise = _AMPLIFIER_NOISE * variances.min() + 1e-20
        sd = np.sqrt(variances + noise)
        return cls((muaps / sd).astype(np.float32), (np.sqrt(noise) / sd).astype(np.float32))

    @property
    def covariance(self) -> FloatArray:
        """Between the channels of its signal."""
        rows = self.templates.reshape(-1, self.templates.shape[2]).astype(float)
        return CROWD_RATE * rows.T @ rows + np.diag(np.square(self.amplifier_sd))

    def draw(self, n_samples: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """A signal, and (sample, unit): 1 at the centre of each MUAP."""
        fires = random.random((n_samples + TEMPLATE_SAMPLES, len(self.templates))) < CROWD_RATE
        signal = np.zeros((len(fires) + TEMPLATE_SAMPLES, len(self.amplifier_sd)), np.float32)
        for first, unit in np.argwhere(fires):
            signal[first : first + TEMPLATE_SAMPLES] += self.templates[unit]
        signal = signal[TEMPLATE_SAMPLES:][:n_samples]
        signal += self.amplifier_sd * random.standard_normal(signal.shape, np.float32)
        return signal, fires[TEMPLATE_SAMPLES // 2 :][:n_samples].astype(np.float32)


def crowds(corpus: Corpus) -> list[Crowd]:
    """For each subject, its share of the 64 sets of five: its largest MUAPs, centred on their power."""
    subjects, chosen = list(_subjects(corpus))[:N_SETS], []
    if len({(len(subject.channels), subject.sampling_rate_hz) for subject in subjects}) > 1:
        raise InputError(
            "this network has a weight for each channel, so all subjects need the same array and rate."
        )
    for subject in subjects:
        muaps, rate_hz = np.asarray(subject.muaps), subject.sampling_rate_hz
        count = min(-(-N_SETS // len(subjects)), len(muaps) // SET_SIZE) * SET_SIZE
        largest = np.argsort(-np.square(muaps).sum(axis=(1, 2)))[:count]
        if count:
            chosen.append(Crowd.of(np.array([_template(muaps[unit].T, rate_hz) for unit in largest])))
    if not chosen:
        raise InputError(f"no subject has {SET_SIZE} motor units. Simulate more.")
    return chosen


def _subjects(corpus: Corpus) -> Iterator[MuapLibrary | Recording]:
    if isinstance(corpus, Dataset):
        yield from map(corpus.library, corpus.subjects[:N_SETS])
    elif any(recording.muaps is None for recording in corpus):
        raise InputError("this network is pretrained on MUAPs, which only simulated recordings have.")
    else:
        yield from corpus


def _template(muap: FloatArray, rate_hz: float) -> FloatArray:
    preprocessing = Preprocessing(rate_hz, BAND_HZ)
    room = TEMPLATE_SAMPLES * preprocessing.step
    filtered = preprocessing.apply(np.pad(muap, ((room, room), (0, 0))), np.arange(muap.shape[1]))
    peak = np.square(filtered).sum(axis=1).argmax()
    first = np.clip(peak - TEMPLATE_SAMPLES // 2, 0, len(filtered) - TEMPLATE_SAMPLES)
    return filtered[first : first + TEMPLATE_SAMPLES]

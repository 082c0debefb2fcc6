"""The preset `maksymenko`: the GRU of Maksymenko et al. (2023), section 4.8.

The paper adds white noise in training, which hides the faint patterns across channels that tell units apart.
Two presets depart from it. `maksymenko-correlated` gives that noise the correlation of the channels, and
`maksymenko-whitened` takes the correlation out of the signal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from twin.common.arrays import FloatArray, IntArray
from twin.common.errors import InputError
from twin.decoding.model import Model, checked, grouped
from twin.decoding.peaks import column_peaks
from twin.decoding.streaming import Detector
from twin.decoding.supervised.conditioning import Conditioning
from twin.decoding.supervised.templates import peak_radius
from twin.decoding.whitening import inverse_root
from twin.learning.corpus import Corpus
from twin.learning.labelled import Labelled
from twin.learning.papers import frames, superpositions
from twin.learning.papers.networks import GRU_WIDTH, HEAD_SAMPLES, MaksymenkoGru
from twin.learning.papers.superpositions import CROWD_RATE, SET_SIZE
from twin.learning.presets import Run
from twin.learning.trainer import Schedule, load_weights, seeded, tensor, train, weights_of
from twin.recording.zarr_arrays import reporting_damage

Noise = Callable[[FloatArray, np.random.Generator], FloatArray]  # adds itself to a signal

# The paper gives no learning rates, and no numbers of steps.
PRETRAINING = Schedule(steps=1000, learning_rate=7e-4, anneal=True, mixed_precision=True)
FINE_TUNING = replace(PRETRAINING, steps=150, check_every=30, patience=5)
BATCH, ACTIVE_SHARE = 512, 0.2  # instants, and the least share of them at which a unit fires
_STRETCHES, _INSTANTS = 16, 32  # a batch's instants come from stretches, which share the GRU's work
_PRETRAINING_STRETCHES = 32
_SETTLING = 8  # samples that the GRU reads before the head reads it
_MARGIN = 50  # samples at either end of a signal, which are not judged
_UNJUDGED = 2  # samples on either side of a discharge, where a unit's output may be high or low
_ONSET_TO_CENTRE_S = 0.002  # so that the head's 10 ms hold a potential's sharp start
_MOST_SCANNED = 8192  # instants, to validate on or to find the thresholds from


@dataclass(frozen=True)
class Recipe:
    """The choices that an ablation varies."""

    width: int = GRU_WIDTH
    noise_sd: float = 1.0  # added to each scaled channel in training
    correlates_noise: bool = False
    whitens: bool = False
    crowd_sd: float = 1.0  # of each channel in pretraining, before the noise
    preconditions: bool = False  # pretraining moves the input weights in whitened coordinates

    def scaled(self, schedule: Schedule) -> Schedule:
        """A narrower network sums fewer weights, so each may move faster."""
        return replace(schedule, learning_rate=schedule.learning_rate * math.sqrt(GRU_WIDTH / self.width))

    def noise(self, covariance: FloatArray) -> Noise:
        """For a scaled signal with this covariance between its channels."""
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(values.clip(0)) @ vectors.T).astype(np.float32)

        def noisy(signal: FloatArray, random: np.random.Generator) -> FloatArray:
            white = self.noise_sd * random.standard_normal(signal.shape, np.float32)
            return signal + (white @ root if self.correlates_noise else white)

        return noisy


RECIPES = {
    "maksymenko": Recipe(crowd_sd=3),
    "maksymenko-correlated": Recipe(correlates_noise=True, preconditions=True),
    "maksymenko-whitened": Recipe(whitens=True),
}


def pretrain(corpus: Corpus, run: Run, recipe: Recipe | None = None) -> Model:
    """The heads of a twin's sets stand side by side, as one head with an output for each of its units."""
    recipe, crowds = recipe or RECIPES[run.model], superpositions.crowds(corpus)
    covariances = [crowd.covariance for crowd in crowds]
    identity = np.eye(len(covariances[0]), dtype=np.float32)
    scalings = [recipe.crowd_sd * (_whitener(each) if recipe.whitens else identity) for each in covariances]
    covariances = [scaling @ each @ scaling for scaling, each in zip(scalings, covariances, strict=True)]
    noises = [recipe.noise(each) for each in covariances]
    # Adam is slow to grow the large, opposed weights that bring out faint patterns. In these coordinates
    # they are as near as any others. Correlated noise doubles the covariance.
    basis = _whitener(2 * np.mean(covariances, axis=0)) if recipe.preconditions else identity
    sizes = [len(crowd.templates) for crowd in crowds]
    share = 0.5 / SET_SIZE  # of the paper's windows, that have a given unit at their centre
    network = _fresh(len(identity), max(sizes), len(crowds), share, run, recipe)
    instants = _MARGIN + np.arange(_PRETRAINING_STRETCHES * _INSTANTS).reshape(-1, _INSTANTS)

    def loss(random: np.random.Generator) -> Tensor:
        task = int(random.integers(len(crowds)))
        signal, marks = crowds[task].draw(instants.size + 2 * _MARGIN, random)
        seen = _seen_for(instants, noises[task](signal @ scalings[task], random) @ basis)
        weights = judged(marks) * np.where(marks, share / CROWD_RATE, 1 - share)
        odds = _odds(network, seen, task)[:, : sizes[task]]
        return _cross_entropy(odds, marks[instants.ravel()], weights[instants.ravel()])

    steps = train(network, loss, recipe.scaled(PRETRAINING), run)
    shared = {name: values for name, values in weights_of(network).items() if ".gru." in name}
    shared["network.gru.weight_ih_l0"] = shared["network.gru.weight_ih_l0"] @ basis.T
    return Model(run.model, {"steps": steps, "seed": run.seed, "n_sets": sum(sizes) // SET_SIZE}, shared)


def finetune(labelled: Labelled, start: Model | None, run: Run, recipe: Recipe | None = None) -> Model:
    recipe = recipe or RECIPES[run.model]
    wide = frames.all_channels(labelled.signal, labelled.conditioning)
    scaling = {"mean": wide.mean(axis=0), "sd": wide.std(axis=0).clip(1e-12)}
    if recipe.whitens:
        scaling["whitener"] = _whitener(_covariance(_scaled(wide, scaling)))
    signal, rate_hz = _scaled(wide, scaling), labelled.rate_hz
    offsets = frames.onsets(labelled.signal, labelled.trains, rate_hz) + round(_ONSET_TO_CENTRE_S * rate_hz)
    marks = frames.raster(labelled.trains, offsets, len(signal))
    weights, noisy = judged(marks), recipe.noise(_covariance(signal))
    middles, held_out = frames.split_middles(len(signal), 2 * _MARGIN, 0.1)
    held_out = held_out[:_MOST_SCANNED]
    network = _fresh(signal.shape[1], len(offsets), 1, ACTIVE_SHARE / len(offsets), run, recipe)
    if start:
        _load_gru(network, start)

    def loss(random: np.random.Generator) -> Tensor:
        instants, chosen = oversampled(marks, middles, random)
        odds = _odds(network, noisy(_seen_for(instants, signal), random))
        batch = instants.ravel()[chosen]
        return _cross_entropy(odds[chosen], marks[batch], weights[batch])

    def validation_loss() -> float:
        return float(_cross_entropy(_scanned(network, signal, held_out), marks[held_out], weights[held_out]))

    steps = train(network, loss, recipe.scaled(FINE_TUNING), run, validation_loss=validation_loss)
    probabilities = torch.sigmoid(_scanned(network, signal, middles[:_MOST_SCANNED])).numpy()
    rows, units = column_peaks(probabilities, peak_radius(rate_hz), np.zeros(len(offsets)))
    thresholds = [two_means(probabilities[rows[units == unit], unit]) for unit in range(len(offsets))]
    arrays = weights_of(network) | grouped("input", scaling)
    arrays |= grouped("labels", {"offsets": offsets, "thresholds": thresholds})
    return labelled.model(run.model, arrays, steps=steps)


def oversampled(
    marks: FloatArray, middles: IntArray, random: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """Stretches of instants, and a batch of places among them of which a fifth hold a discharge.

    Half of the stretches lie round a discharge. The rest lie anywhere, so that all of the background is seen.
    """
    active = middles[marks[middles].any(axis=1)]
    anchors = [random.choice(pool if pool.size else middles, _STRETCHES // 2) for pool in (active, middles)]
    firsts = np.concatenate(anchors) - random.integers(_INSTANTS, size=_STRETCHES)
    instants = firsts.clip(middles[0], middles[-_INSTANTS])[:, None] + np.arange(_INSTANTS)
    fires = marks[instants.ravel()].any(axis=1)
    if fires.all() or not fires.any():
        return instants, np.arange(BATCH)
    n_firing = max(math.ceil(ACTIVE_SHARE * BATCH), fires.sum())
    firing = np.resize(random.permutation(np.flatnonzero(fires)), n_firing)
    return instants, np.concatenate([firing, random.permutation(np.flatnonzero(~fires))[: BATCH - n_firing]])


def two_means(heights: FloatArray) -> float:
    """The border between the two classes that K-means finds."""
    border = float(heights.min() + heights.max()) / 2 if heights.size else 0.5
    for _ in range(100):
        if 0 < (high := heights > border).sum() < len(heights):
            border = float(heights[high].mean() + heights[~high].mean()) / 2
    return border


def restore(model: Model, conditioning: Conditioning) -> Callable[[], Detector]:
    offsets, scaling, n_channels = (
        model.arrays["labels.offsets"],
        model.group("input"),
        conditioning.n_channels,
    )
    if RECIPES[model.name].whitens:
        checked(model.arrays, "input.whitener", channel=n_channels, output=n_channels)
    width = checked(model.arrays, "network.gru.weight_hh_l0", gate=None, state=None).shape[1]
    network = MaksymenkoGru(n_channels, len(offsets), width=width).eval()
    load_weights(network, model)
    thresholds = -np.log1p(-model.arrays["labels.thresholds"].clip(max=1 - 1e-7))

    def start() -> Detector:
        features, state = torch.zeros(1, HEAD_SAMPLES - 1, width), None

        @torch.no_grad()
        def scan(signal: FloatArray) -> FloatArray:
            nonlocal features, state
            scaled = _scaled(frames.all_channels(signal, conditioning), scaling)
            latest, state = network.gru(tensor(scaled[None], network), state)
            features = torch.cat([features[:, 1 - HEAD_SAMPLES :], latest], dim=1)
            return softplus(network.moving(features))[0].numpy()  # -log(1 - p), whose peaks are never flat

        return frames.detector(scan, HEAD_SAMPLES, offsets, conditioning.rate_hz, thresholds=thresholds)

    return start


def _fresh(
    n_channels: int, n_units: int, n_tasks: int, share: float, run: Run, recipe: Recipe
) -> MaksymenkoGru:
    """Its outputs start near the `share` of discharges in a batch, so no steps are spent on finding that."""
    with seeded(run.seed, "weights"):
        network = MaksymenkoGru(n_channels, n_units, n_tasks, recipe.width)
        for head in network.heads:
            nn.init.normal_(head.get_parameter("weight"), std=0.1 / math.sqrt(HEAD_SAMPLES * recipe.width))
            nn.init.constant_(head.get_parameter("bias"), math.log(share))
    return network


def _scaled(signal: FloatArray, scaling: dict[str, FloatArray]) -> FloatArray:
    scores = (signal - scaling["mean"]) / scaling["sd"]
    return scores @ scaling["whitener"] if "whitener" in scaling else scores


def judged(marks: FloatArray) -> FloatArray:
    """(sample, unit): 0 beside each discharge, and otherwise 1."""
    return 1 + marks - maximum_filter1d(marks, 2 * _UNJUDGED + 1, axis=0)


def _covariance(scaled: FloatArray) -> FloatArray:
    rows = scaled.astype(float)
    return rows.T @ rows / len(rows)


def _whitener(covariance: FloatArray) -> FloatArray:
    return inverse_root(covariance, least=1e-5).astype(np.float32)


def _seen_for(instants: IntArray, signal: FloatArray) -> FloatArray:
    """(stretch, sample, channel): all that the network reads to judge stretches of successive instants."""
    lags = np.arange(-_SETTLING, instants.shape[1] + HEAD_SAMPLES - 1) - HEAD_SAMPLES // 2
    return signal.take(instants[:, :1] + lags, axis=0, mode="clip")


def _odds(network: MaksymenkoGru, seen: FloatArray, task: int = 0) -> Tensor:
    """(instant, unit), without the places at which the GRU is still settling."""
    odds: Tensor = network(tensor(seen, network), task, _SETTLING)
    return odds.flatten(0, 1)


@torch.no_grad()
def _scanned(network: MaksymenkoGru, signal: FloatArray, instants: IntArray) -> Tensor:
    """The odds at successive instants. Stretches side by side are far quicker than one long one."""
    length = min(-(-len(instants) // _STRETCHES), 128)
    stretches = instants[::length, None] + np.arange(length)
    return _odds(network, _seen_for(stretches, signal))[: len(instants)].cpu()


def _cross_entropy(odds: Tensor, marks: FloatArray, weights: FloatArray) -> Tensor:
    fires, weight = (torch.from_numpy(each).to(odds) for each in (marks, weights))
    return binary_cross_entropy_with_logits(odds, fires, weight)


def _load_gru(network: MaksymenkoGru, start: Model) -> None:
    with reporting_damage():
        weights = start.group("network.gru")
        if (width := weights["weight_ih_l0"].shape[1]) != network.gru.input_size:
            raise InputError(
                f"the recording has {network.gru.input_size} channels, but this network was pretrained on "
                f'{width}. Pretrain it on the same array, or use the model "gru", which takes any.'
            )
        network.gru.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})

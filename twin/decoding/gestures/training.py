"""Train a gesture decoder on a person, with labels or without, and adapt it when the band has moved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from twin.common.arrays import FloatArray
from twin.common.atomic import PathLike
from twin.common.errors import InputError, suggest, warn_user
from twin.decoding.gestures.discriminant import blended_covariance, classic_covariance, plain_prior
from twin.decoding.gestures.examples import Examples, labelled
from twin.decoding.gestures.features import POWER, RingFeatures
from twin.decoding.gestures.model import GestureModel
from twin.decoding.gestures.naming import Templates
from twin.decoding.gestures.prior import GesturePrior
from twin.decoding.gestures.profiles import as_heard, powers_of, profiles_of
from twin.decoding.gestures.ring import rings_of
from twin.decoding.gestures.training_features import TrainingFeatures
from twin.decoding.gestures.unlabelled import FoundLabels, find_labels
from twin.decoding.model import Model
from twin.recording.discharges_alone import require_emg
from twin.recording.events import Events
from twin.recording.recording import Recording

MODELS = ("ring", "lda")
_APART = 1.8  # the least separation of two gestures that differ; by chance it is a little over 1
_DOUBTFUL = 0.5
_REPETITION_SHARE = 0.1  # of the simulated scatter between holds; chosen on ten people
_FEWEST_TO_PLACE = 5  # gestures: fewer could be turned to look like any


def train_gestures(
    recording: Recording,
    *,
    events: Events | PathLike | None = None,
    gestures: Sequence[str] | None = None,
    prior: Model | PathLike | None = None,
    scratch: bool = False,
    model: Literal["ring", "lda"] = "ring",
) -> GestureModel:
    """Train a gesture decoder on one person.

    Parameters
    ----------
    recording
        EMG at 200 Hz or more from a ring of at least 6 columns, as `read(..., grid="ring:8")` gives it.
    events
        When each gesture was held, under any names, or the path of such a table. By default the recording's
        own, unless `gestures` is given.
    gestures
        Without `events`, no labels are used: these are the built-in gestures that the person held in turn, in
        any order, and each for about as long. With `events`, the names to train on.
    prior
        What `pretrain_gestures` returned, or its path. By default, the one that comes with twin.
    scratch
        Use no prior. This needs labels.
    model
        "lda" is the usual baseline: a linear discriminant on log RMS and log waveform length. It needs
        labels.

    Returns
    -------
    GestureModel
        For this person, with the band where it is now.
    """
    if model not in MODELS:
        raise InputError(f'there is no model "{model}". {suggest(model, MODELS)}')
    known, names = _prior(prior, scratch or model == "lda"), None if gestures is None else _names(gestures)
    require_emg(recording)
    ring, *others = rings_of(recording.channels)
    if others:
        raise InputError(f"has {1 + len(others)} rings of electrodes. Choose one with --channels.")
    signal = TrainingFeatures.of(
        recording, RingFeatures(recording.sampling_rate_hz, recording.n_channels, ring)
    )
    if names is not None and events is None:
        if known is None:
            raise InputError(
                "without labels, only pretraining can name the gestures. Give events, or use a prior."
            )
        labels = find_labels(signal, names, _covariances(known, signal), _templates(known, names, signal))
    else:
        events = recording.events if events is None else events
        events = events if isinstance(events, Events) else Events.load(events)
        if not len(events):
            raise InputError("has no events. Give them with --events, or list its gestures with --gestures.")
        holds = labelled(events, signal.ends_s, names)
        names = names or tuple(dict.fromkeys(name for name, _ in holds))
        labels = FoundLabels(holds, np.ones(len(names)))
    fitted = _fitted(recording, signal, names, labels, classic=model == "lda")
    return fitted if known is None else _less_oddities(fitted, known, signal, labels)


def adapt_gestures(model: GestureModel, recording: Recording) -> GestureModel:
    """Adapt a decoder to a band that was put on again: turned, the other way up, or with other gains.

    Parameters
    ----------
    model
        The person's decoder from an earlier sitting.
    recording
        The person holds each of the model's gestures in turn, in any order. No labels are used.

    Returns
    -------
    GestureModel
        With the same gestures, for the band where it is now.
    """
    signal = TrainingFeatures.of(recording, replace(model.features, classic=False))
    covariances = plain_prior(signal.kinds)  # on real people, the simulated one did worse here
    labels = find_labels(signal, model.gestures, covariances, Templates.of_person(model.profiles))
    labels = labels._replace(certainty=labels.certainty * model.certainty)
    return _fitted(recording, signal, model.gestures, labels, classic=model.features.classic)


def _prior(source: Model | PathLike | None, has_none: bool) -> GesturePrior | None:
    if has_none and source is not None:
        raise InputError("--scratch and --model lda use no prior. Leave them out, or leave out --from.")
    return None if has_none else GesturePrior.load(source)


def _names(gestures: Sequence[str]) -> tuple[str, ...]:
    names = tuple(
        filter(None, map(str.strip, gestures.split(",") if isinstance(gestures, str) else gestures))
    )
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError("list two gestures or more, each once, such as rest,wrist_flexion,wrist_extension.")
    return names


def _templates(prior: GesturePrior, names: Sequence[str], signal: TrainingFeatures) -> Templates:
    return Templates.of_people(as_heard(prior.profiles_of(names), signal.features.shape[-1]))


def _covariances(prior: GesturePrior, signal: TrainingFeatures) -> tuple[FloatArray, FloatArray]:
    """By which holds are found and grouped. The discriminant does better on real people without them."""
    plain, used = plain_prior(signal.kinds), np.ix_(signal.used, signal.used)
    within, between = prior.covariances(signal.features.shape)
    return within[used], plain[1] + _REPETITION_SHARE * between[used]


def _fitted(
    recording: Recording,
    signal: TrainingFeatures,
    names: tuple[str, ...],
    labels: FoundLabels,
    *,
    classic: bool,
) -> GestureModel:
    examples = Examples.of(names, labels.holds, signal.values)
    _check_apart(examples)
    if doubtful := [name for name, sure in zip(names, labels.certainty, strict=True) if sure <= _DOUBTFUL]:
        listed = ", ".join(doubtful)
        warn_user(
            f"these names may be swapped, so their confidence is low: {listed}. Labels would settle it."
        )
    profiles = profiles_of(signal.laid_out(examples.means))
    if classic:
        signal = TrainingFeatures.of(recording, replace(signal.features, classic=True))
        examples = Examples.of(names, labels.holds, signal.values)
    covariance = classic_covariance(examples) if classic else blended_covariance(examples, signal.kinds)
    return GestureModel(
        names, labels.certainty, signal.features, signal.used, examples.means, covariance, profiles
    )


def _less_oddities(
    model: GestureModel, prior: GesturePrior, signal: TrainingFeatures, labels: FoundLabels
) -> GestureModel:
    """One hold may be a fluke. So built-in gestures are drawn towards those of simulated people."""
    names = [name for name in model.gestures if name in prior.gestures]
    if len(names) < _FEWEST_TO_PLACE:
        return model
    known = np.isin(model.gestures, names)
    oddities = _templates(prior, names, signal).oddities(model.profiles[known])
    n_holds = np.array([sum(held == name for held, _ in labels.holds) for name in names])
    _, columns, kinds, bands = np.indices(model.features.shape).reshape(4, -1)[:, model.used]
    odd_powers = powers_of(oddities, model.features.shape[-1])[:, columns, bands] * (kinds == POWER)
    means = model.means.copy()
    means[known] -= odd_powers / n_holds[:, None]
    return replace(model, means=means)


def _check_apart(examples: Examples) -> None:
    first, second = np.triu_indices(len(examples.names), 1)
    is_alike = examples.separations()[first, second] < _APART
    if is_alike.mean() > 0.5:
        raise InputError(
            "the gestures cannot be told apart: their EMG differs no more than it does by chance. "
            "Check that the events belong to this recording, and that the electrodes touch the skin."
        )
    if is_alike.any():
        pairs = [f"{examples.names[i]} and {examples.names[j]}" for i, j in np.c_[first, second][is_alike]]
        warn_user(f"these gestures can hardly be told apart: {'; '.join(pairs[:10])}.")

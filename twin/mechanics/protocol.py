"""A protocol of gestures: which are held, when, with what effort and in what posture."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.ndimage import convolve1d

from twin.common.arrays import FloatArray, IntArray
from twin.common.errors import suggest
from twin.common.parameters import Count, Fraction, Names, NonNegative, Number, Parameters
from twin.common.seeding import random_stream
from twin.mechanics.gestures import GESTURES, REST, Goal, Hand
from twin.mechanics.habits import STEP_S

_MOST_TRIALS = 10_000


class Trial(NamedTuple):
    onset_s: float
    gesture: str
    effort: float


class GestureProtocol(Parameters):
    """A rest, and then each gesture held and followed by a rest. Every round has an order of its own."""

    gestures: Names = tuple(GESTURES)[:11]
    repetitions: Count = 3
    hold_s: Annotated[Number, Field(ge=0.1)] = 3.0
    rest_s: NonNegative = 1.0
    effort: Fraction | Annotated[tuple[Fraction, ...], Field(min_length=1)] = 0.3  # or one for each round
    rise: Annotated[Number, Field(ge=0.01, le=100)] = 1.0  # the effort at the end of a hold, over `effort`
    ramp_s: Annotated[NonNegative, Field(le=10)] = 0.3  # half of it lies within the hold
    goals: dict[str, dict[str, Number]] = {}  # gestures of the user's own

    @model_validator(mode="after")
    def _can_be_performed(self) -> Self:
        known = GESTURES | self.goals
        if len(self.gestures) * self.repetitions > _MOST_TRIALS:
            raise ValueError(f"a protocol may have at most {_MOST_TRIALS} trials. Lower repetitions.")
        for index, name in enumerate(self.gestures):
            if name not in known:
                raise ValueError(f'gestures: there is no gesture "{name}". {suggest(name, known)}')
            if name in self.gestures[:index]:
                raise ValueError(f'gestures: "{name}" is there twice. Use repetitions to repeat it.')
        for name, goal in self.goals.items():
            if name == REST or not any(goal.values()):
                raise ValueError(f'goals.{name}: a gesture needs a torque, and a name other than "{REST}".')
        return self

    @property
    def duration_s(self) -> float:
        return self.rest_s + len(self.gestures) * self.repetitions * (self.hold_s + self.rest_s)

    @property
    def names(self) -> tuple[str, ...]:
        """The classes of the label `gesture`. Rest is always one, as it lies between the others."""
        return self.gestures if REST in self.gestures else (*self.gestures, REST)

    @property
    def goal_of(self) -> Mapping[str, Goal]:
        return {name: self.goals.get(name) or GESTURES[name] for name in self.gestures}

    def trials(self, seed: int) -> list[Trial]:
        trials: list[Trial] = []
        for repetition, effort in enumerate(np.resize(self.effort, self.repetitions).tolist()):
            for index in random_stream(seed, "order", repetition).permutation(len(self.gestures)):
                onset_s = self.rest_s + len(trials) * (self.hold_s + self.rest_s)
                trials.append(Trial(onset_s, self.gestures[index], effort))
        return trials

    def labels(self, time_s: FloatArray, seed: int) -> IntArray:
        """The index in `names` of the gesture that is held at each instant."""
        classes = [self.names.index(trial.gesture) for trial in self.trials(seed)]
        return np.array([*classes, self.names.index(REST)], np.int16)[self._trial_at(time_s)]

    def efforts(self, hand: Hand, time_s: FloatArray, seed: int) -> FloatArray:
        """The efforts (instant, muscle), at instants that are `STEP_S` apart."""
        trials, goals = self._trials_until(time_s[-1], seed), self.goal_of
        rests = np.array([hand.at_rest(number) for number in range(len(trials) + 1)])
        added = np.zeros((2, *rests.shape))  # at the start of each hold, and at its end
        for number, (_, name, effort) in enumerate(trials):
            if name != REST:
                ends = dict.fromkeys([effort, effort * self.rise])
                added[:, number] = [hand.efforts(name, goals[name], one, number) for one in ends]
        begun = np.searchsorted([trial.onset_s for trial in trials], time_s, side="right")
        since_s = (time_s - self.rest_s + 1e-9) % (self.hold_s + self.rest_s)
        first, last = added[:, self._trial_at(time_s)]
        held = first + (last - first) * (since_s / self.hold_s)[:, None]
        return self._ramped(rests[begun] + held)

    def postures(self, hand: Hand, time_s: FloatArray, seed: int) -> FloatArray:
        """The same for the turn of each joint (instant, axis), as a share of its range in that direction."""
        trials, goals = self._trials_until(time_s[-1], seed), self.goal_of
        held = np.zeros((len(trials) + 1, len(hand.axes)))
        for number, (_, name, _) in enumerate(trials):
            if name != REST:
                held[number] = hand.posture(name, goals[name], number)
        return self._ramped(held[self._trial_at(time_s)])

    def _trials_until(self, end_s: float, seed: int) -> list[Trial]:
        return [trial for trial in self.trials(seed) if trial.onset_s <= end_s + 1e-9]

    def _ramped(self, steps: FloatArray) -> FloatArray:
        ramp = np.hanning(2 * round(self.ramp_s / STEP_S / 2) + 3)
        return convolve1d(steps, ramp / ramp.sum(), 0, mode="nearest")

    def _trial_at(self, time_s: FloatArray) -> IntArray:
        """The number of the trial that is held at each instant, or -1."""
        number, since_s = np.divmod(time_s - self.rest_s + 1e-9, self.hold_s + self.rest_s)
        held = (number >= 0) & (number < len(self.gestures) * self.repetitions) & (since_s < self.hold_s)
        return np.where(held, number, -1).astype(int)

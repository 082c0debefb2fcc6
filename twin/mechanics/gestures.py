"""Gestures as mechanical goals, and the effort and the posture that each asks for."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.anatomy.fingers import FINGERS
from twin.common.arrays import FloatArray
from twin.common.errors import InputError
from twin.mechanics.fingers import spill_matrix
from twin.mechanics.habits import Performer, working_effort
from twin.mechanics.joints import DIGIT_AXES, Joints
from twin.mechanics.torque_sharing import share_torque

Goal = Mapping[str, float]  # by axis, a torque as a share of the largest in that direction

REST = "rest"
GESTURES: dict[str, Goal] = {
    REST: {},
    "wrist_flexion": {"flexion": 1},
    "wrist_extension": {"flexion": -1},
    "radial_deviation": {"radial_deviation": 1},
    "ulnar_deviation": {"radial_deviation": -1},
    "pronation": {"pronation": 1},
    "supination": {"pronation": -1},
    "power_grip": dict.fromkeys(DIGIT_AXES, 1),
    "open_hand": dict.fromkeys(DIGIT_AXES, -1),
    "chuck_grip": dict.fromkeys(DIGIT_AXES[:3], 1),
    "pinch": dict.fromkeys(DIGIT_AXES[:2], 1),
    **{
        f"{digit}_{way}": {f"{digit}_flexion": sign}
        for digit in ("thumb", *FINGERS)
        for way, sign in (("flexion", 1), ("extension", -1))
    },
}


class Manner(NamedTuple):
    """How people make a gesture when they are only told its name."""

    vigour: float = 1.0  # its effort, over the protocol's
    besides: Goal = {}  # the torques that come with its goal
    braces: Mapping[str, float] = {}  # the least effort of muscles whose names start so, over the working one
    reach: float = 1.0  # how far the joints go, over the movement's `reach`


_FLEXION, _RADIAL = "flexion", "radial_deviation"
_ECR, _ED, _BR = "extensor_carpi_radialis", "extensor_digitorum", "brachioradialis"
_FCR, _FCU = "flexor_carpi_radialis", "flexor_carpi_ulnaris"
# Chosen to match the mean patterns and spectra of ten people: see docs/results/gestures.md.
MANNERS = {
    "wrist_flexion": Manner(0.8, {_RADIAL: 0.2}, reach=0.3),
    "wrist_extension": Manner(1.8, {_RADIAL: 0.3}),
    "radial_deviation": Manner(0.9, braces={_ED: 0.25, _BR: 0.2}),
    "ulnar_deviation": Manner(1.4, braces={_ED: 0.3}),
    "pronation": Manner(0.85, {_RADIAL: -0.4}, {_FCR: 0.25, _ED: 0.2}, reach=0.7),
    "supination": Manner(0.3, {_FLEXION: -0.3, _RADIAL: -0.6}, {_ECR: 0.45, _ED: 0.45, _BR: 0.15}, reach=0.3),
    "power_grip": Manner(1.6, {_FLEXION: 0.4}, {_ECR: 0.15, _BR: 0.15}, reach=0.3),
    "open_hand": Manner(1.15, {_FLEXION: -0.2, _RADIAL: 0.5}, {_FCU: 0.5}, reach=0.55),
    "chuck_grip": Manner(1.0, {_FLEXION: -0.3, _RADIAL: 0.35}, {_BR: 0.15}, reach=0.3),
    "pinch": Manner(0.85, {_FLEXION: -0.15, _RADIAL: 0.25}, {_ECR: 0.2, _BR: 0.15}, reach=0.45),
}
# Their effort costs more: one would also bend the elbow, and the other is weak or missing in many people.
_RELUCTANCE = {_BR: 3.0, "palmaris_longus": 3.0}

# A goal's own axes count in full, and so does the wrist, which must be steadied. About the other axes,
# ligaments and muscles outside the limb take up most of a stray torque.
_STEADIED, _LOOSE = (_FLEXION, _RADIAL), 0.2
_ECONOMY = 0.5  # the weight of effort against a missed goal
_STRAY = 0.3  # a goal's scatter about every axis, over the scatter of the logarithm of a muscle's effort
_POSTURE_SCATTER = 0.4  # the same for the logarithm of a joint's angle
_MOST_OVER_WORKING = 2.0  # a weak muscle hardly counts in the working effort, and could be strained unseen
_USUAL_EFFORT = 0.3
_OTHER_WAY = 1.6  # how far a person's way changes at e times that effort, over the scatter between people
_HAND_NM = 0.3  # the weight of a hand of 0.45 kg, 7 cm from the wrist
_SMALL = 0.01  # of a goal: no muscle then nears its maximum, so efforts are in proportion to it


class Hand:
    """A person's muscles, as they share out gestures."""

    def __init__(self, joints: Joints, performer: Performer) -> None:
        self._joints, self._performer, self.axes = joints, performer, joints.axes
        self._spill = spill_matrix(joints.muscles, performer.habits.spill)
        self._cost = np.exp(performer.liking(joints.muscles, "cost"))
        self._cost *= [_RELUCTANCE.get(name, 1) for name in joints.muscles]
        self._tension = np.exp(performer.liking(joints.muscles, "tension"))
        # The arm is held out with the thumb up, more or less.
        tilt = np.radians(20 + 60 * performer.personal(["tilt"], "posture")[0])
        weight_nm = {"radial_deviation": _HAND_NM * np.cos(tilt), "flexion": -_HAND_NM * np.sin(tilt)}
        self._weight_nm = np.array([weight_nm.get(axis, 0) for axis in joints.axes])

    def at_rest(self, trial: int) -> FloatArray:
        """The efforts (muscle,) that hold the hand against gravity."""
        performer, muscles = self._performer, self._joints.muscles
        tone = performer.habits.tone * self._tension * np.exp(performer.personal([""], "tone"))
        efforts = tone + self._shared({}, self._weight_nm, self._cost)
        return efforts * np.exp(2 * performer.this_time(muscles, REST, trial))

    def efforts(self, name: str, goal: Goal, effort: float, trial: int) -> FloatArray:
        """The efforts (muscle,) that one repetition of a gesture adds to those at rest."""
        joints, performer = self._joints, self._performer
        # A person's way changes with effort: a hard grip is not just a gentle one made larger.
        harder = _OTHER_WAY * np.log(np.clip(effort / _USUAL_EFFORT, 1 / 3, 3))

        def scatter(names: tuple[str, ...], what: str) -> FloatArray:
            way = performer.personal(names, name, what) + harder * performer.personal(
                names, name, what, "harder"
            )
            return way + performer.this_time(names, name, what, trial)

        manner, shares = self._intended(name, goal)
        torque_nm = _SMALL * self._torque_nm(shares + _STRAY * scatter(joints.axes, "goal"))
        cost = self._cost * np.exp(scatter(joints.muscles, "cost"))
        efforts = self._shared(goal, torque_nm, cost)
        if manner.braces:  # the other muscles then make up for their pull
            least = np.array([_share_for(muscle, manner.braces) for muscle in joints.muscles])
            least = least * np.exp(scatter(("",), "braces")) * working_effort(efforts, joints.max_force_n)
            efforts = self._shared(goal, torque_nm, cost, least)
        efforts *= np.exp(scatter(joints.muscles, "effort") / 2)
        tension = performer.habits.co_contraction * self._tension * np.exp(scatter(("",), "tension"))
        vigour = manner.vigour * np.exp(scatter(("",), "vigour").item() / 2)
        efforts = np.minimum(efforts / working_effort(efforts, joints.max_force_n), _MOST_OVER_WORKING)
        return effort * vigour * (efforts + tension)

    def posture(self, name: str, goal: Goal, trial: int) -> FloatArray:
        """How far one repetition turns each joint (axis,), as a share of its range in that direction."""
        manner, shares = self._intended(name, goal)
        axes, performer = self.axes, self._performer
        way = performer.personal(axes, name, "posture") + performer.this_time(axes, name, "posture", trial)
        return manner.reach * shares * np.exp(_POSTURE_SCATTER * way)

    def _intended(self, name: str, goal: Goal) -> tuple[Manner, FloatArray]:
        """The gesture's manner, and its torques (axis,) as shares of the largest."""
        shares = np.array([goal.get(axis, 0) for axis in self.axes], float)
        if not self._torque_nm(shares).any():
            raise InputError(f'no muscle of the scene can make the gesture "{name}". Add some that can.')
        manner = MANNERS.get(name, Manner()) if goal == GESTURES.get(name) else Manner()
        besides = [manner.besides.get(axis, 0) for axis in self.axes]
        return manner, shares / abs(shares).max() + besides

    def _torque_nm(self, shares: FloatArray) -> FloatArray:
        return shares * np.where(shares < 0, *self._joints.capacity_nm)

    def _shared(
        self, goal: Goal, torque_nm: FloatArray, cost: FloatArray, least: FloatArray | float = 0.0
    ) -> FloatArray:
        joints = self._joints
        weights = np.array([1 if axis in goal or axis in _STEADIED else _LOOSE for axis in joints.axes])
        weights = weights / np.maximum(joints.capacity_nm.mean(axis=0), 1e-9)
        strength, target = self._spill @ joints.strength_nm * weights, torque_nm[None] * weights
        commands = share_torque(target, strength, cost * joints.max_force_n, least + 0 * cost[None], _ECONOMY)
        return commands[0] @ self._spill


def _share_for(muscle: str, shares: Mapping[str, float]) -> float:
    return sum(share for start, share in shares.items() if muscle.startswith(start))

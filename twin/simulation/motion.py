"""What a scene's movement does to its muscles: their lengths, their force and their leverage."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.anatomy.forearm import Forearm
from twin.common.arrays import FloatArray
from twin.common.errors import InputError, suggest
from twin.mechanics.fibre_mechanics import fibre_length, force_factor
from twin.mechanics.gestures import Hand
from twin.mechanics.habits import STEP_S, Performer
from twin.mechanics.joints import Joints
from twin.mechanics.loads import needed_torque_nm, rate_of_change
from twin.mechanics.movement import Movement, axis_of
from twin.muscle.deformation import pull_angle_rad
from twin.neural.drive import REST
from twin.neural.pool import count_samples
from twin.recording.library import MuapLibrary
from twin.scene.schema import Scene

_WRIST = ("wrist_flexion", "radial_deviation")  # which bears the hand whether it moves or not
_BLOCK = 2**14  # samples at a time, as the arms of every sample would take more memory than all labels


def check_movement(scene: Scene, movement: Movement, joints: Joints) -> None:
    """Find its faults before there are MUAPs."""
    if movement.reach is not None and scene.protocol is None:
        raise InputError("movement.reach: only gestures reach. Add a [protocol], or give the joints angles.")
    for joint in movement.joints:
        if axis_of(joint) not in joints.axes:
            others = {"wrist_flexion" if axis == "flexion" else axis for axis in joints.axes}
            raise InputError(
                f'movement: no muscle of the scene has a moment arm about "{axis_of(joint)}". Add one that '
                f"has, or give one max_force_n and moment_arms_mm. {suggest(joint, others) if others else ''}"
            )
    if any(array.layout == "intramuscular" for array in scene.electrodes):
        raise InputError(
            "movement: an intramuscular electrode moves with its muscle, which twin does not model. "
            "Use surface electrodes, or remove [movement]."
        )
    movement.at(_sample_times_s(scene), scene.duration_s)


def _sample_times_s(scene: Scene) -> FloatArray:
    return np.arange(count_samples(scene.duration_s, scene.sampling_rate_hz)) / scene.sampling_rate_hz


@dataclass(frozen=True, eq=False)
class Motion:
    """A movement, made by the muscles of one subject. Arrays by muscle follow `joints.muscles`."""

    scene: Scene
    movement: Movement
    joints: Joints
    library: MuapLibrary
    performer: Performer

    @property
    def sets_effort(self) -> bool:
        """Whether efforts follow from what the movement needs. By default, if nothing else is asked."""
        scene = self.scene
        is_given = any(one.pool.effort or one.pool.drive != REST for one in scene.muscles.values())
        is_given = is_given or bool(scene.torque or scene.protocol)
        return self.movement.effort == "derived" or not (self.movement.effort or is_given)

    @property
    def axes(self) -> set[str]:
        return set(map(axis_of, self.movement.joints))

    @cached_property
    def sample_times_s(self) -> FloatArray:
        return _sample_times_s(self.scene)

    def blocks(self) -> Iterator[tuple[slice, FloatArray]]:
        """The recording's samples in short spans, each with its times."""
        for start in range(0, len(self.sample_times_s), _BLOCK):
            yield (block := slice(start, start + _BLOCK)), self.sample_times_s[block]

    def places_in(self, muscles: Sequence[str]) -> tuple[list[int], list[int]]:
        """The muscles that both have: their places in `joints.muscles`, and in these."""
        shared = [name for name in self.joints.muscles if name in muscles]
        return list(map(self.joints.muscles.index, shared)), list(map(muscles.index, shared))

    def angles_deg(self, time_s: FloatArray) -> dict[str, FloatArray]:
        """By joint. Past the recording's end, its last posture is held."""
        return {
            joint: np.interp(time_s, self.sample_times_s, each) for joint, each in self._angles_deg.items()
        }

    def lengths(self, angles_deg: Mapping[str, FloatArray]) -> FloatArray:
        """Of each muscle's fibres (instant, muscle), over that at zero angles."""
        travels_mm = [self.joints.travel_mm(axis_of(joint), each) for joint, each in angles_deg.items()]
        return self._lengths(np.sum(travels_mm, axis=0))

    def extreme_lengths(self) -> FloatArray:
        """The shortest and the longest (2, muscle) that the joints' ranges allow."""
        ends_mm = np.zeros((2, len(self.joints.muscles)))
        for joint, (low, high) in self.movement.joints.items():
            travel_mm = self.joints.travel_mm(axis_of(joint), np.append(np.linspace(low, high, 1001), 0))
            ends_mm += travel_mm.max(axis=0), travel_mm.min(axis=0)
        return self._lengths(ends_mm)

    def twist_rad(self, pronation_deg: FloatArray) -> FloatArray:
        """Of the muscles under the skin of the wrist. Which way a user's own limb would turn is not known."""
        return isinstance(self.scene.anatomy, Forearm) * self.movement.skin_lag * np.radians(pronation_deg)

    def force_factors(self, time_s: FloatArray) -> FloatArray:
        """The force (instant, muscle) at each one's length and speed, over that when it is at rest."""
        return self._between_steps(self._factors_at_steps, time_s)

    def leverage_nm(self, time_s: FloatArray) -> FloatArray:
        """The torque (instant, muscle, axis) of each muscle's maximal isometric force."""
        angles_deg = {axis_of(joint): each for joint, each in self.angles_deg(time_s).items()}
        return self.joints.max_force_n[:, None] / 1e3 * self.joints.arms_at_mm(angles_deg)

    def strength_nm(self, time_s: FloatArray) -> FloatArray:
        """The same when it is fully active, at the length and the speed that it has."""
        return self.force_factors(time_s)[..., None] * self.leverage_nm(time_s)

    def needed_nm(self, time_s: FloatArray) -> FloatArray:
        """The torque (instant, axis) that makes the movement. A protocol bears the hand's weight itself."""
        angles_deg, axes = self.angles_deg(self._steps_s), self.joints.axes
        needed_nm, has_weight = np.zeros((len(self._steps_s), len(axes))), self.scene.protocol is None
        for joint in {*_WRIST, *angles_deg}:
            if (axis := axis_of(joint)) in axes:
                own = self.movement.loads.get(joint)
                torque_nm = needed_torque_nm(joint, angles_deg, STEP_S, own, has_weight=has_weight)
                needed_nm[:, axes.index(axis)] = torque_nm
        return self._between_steps(needed_nm, time_s)

    def _lengths(self, travel_mm: FloatArray) -> FloatArray:
        travel = (1 - self.movement.tendon_share) * travel_mm / self._fibres_mm
        return fibre_length(travel, self._pull_angles_rad)

    def _between_steps(self, values: FloatArray, time_s: FloatArray) -> FloatArray:
        return np.column_stack([np.interp(time_s, self._steps_s, column) for column in values.T])

    @cached_property
    def _angles_deg(self) -> dict[str, FloatArray]:
        movement, protocol = self.movement, self.scene.protocol
        angles_deg = movement.at(self.sample_times_s, self.scene.duration_s)
        if protocol and movement.reach:
            hand = Hand(self.joints, self.performer)
            postures = protocol.postures(hand, self._steps_s, self.scene.seed_of_recording)
            for joint, ends in movement.joints.items():
                reached_deg = movement.reached_deg(joint, postures[:, hand.axes.index(axis_of(joint))])
                added_deg = np.interp(self.sample_times_s, self._steps_s, reached_deg)
                angles_deg[joint] = np.clip(angles_deg[joint] + added_deg, *ends)
        return angles_deg

    @cached_property
    def _factors_at_steps(self) -> FloatArray:
        lengths = self.lengths(self.angles_deg(self._steps_s))
        return force_factor(lengths, rate_of_change(lengths, STEP_S), self._pull_angles_rad)

    @cached_property
    def _steps_s(self) -> FloatArray:
        return STEP_S * np.arange(max(np.ceil(self.scene.duration_s / STEP_S), 2))

    @cached_property
    def _fibres_mm(self) -> FloatArray:
        units, muscles = self.library.units, self.joints.muscles
        for name in muscles:
            if "fibre_length_mm" not in units or name not in units.get("muscle", ()):
                raise InputError(f"movement: the MUAP library has no postures of {name}. Use the scene's.")
        return np.array([units["fibre_length_mm"][units["muscle"] == name].mean() for name in muscles])

    @cached_property
    def _pull_angles_rad(self) -> FloatArray:
        fibres = [self.scene.muscles[name].architecture for name in self.joints.muscles]
        return np.array([pull_angle_rad(one.pennation_deg) for one in fibres])

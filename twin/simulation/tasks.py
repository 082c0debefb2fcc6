"""What a scene's task, a torque, a protocol of gestures or a movement, asks of each muscle."""

from collections.abc import Mapping

import numpy as np

from twin.anatomy.built_in import BuiltInLimb
from twin.common.arrays import FloatArray
from twin.common.errors import InputError, blame, suggest
from twin.mechanics.fingers import spill_matrix
from twin.mechanics.gestures import Hand
from twin.mechanics.habits import STEP_S, Habits, Performer
from twin.mechanics.joints import DIGIT_AXES, Joints
from twin.mechanics.protocol import GestureProtocol
from twin.mechanics.torque_sharing import (
    as_a_person,
    for_a_movement,
    force_curve,
    least_effort,
    twitch_delay_s,
)
from twin.mechanics.torque_tasks import Torque
from twin.neural.drive import REST, Points
from twin.neural.pool import Pool
from twin.recording.library import MuapLibrary
from twin.scene.schema import Scene
from twin.simulation.motion import Motion, check_movement

_NO_HABITS = Habits.model_validate(dict.fromkeys(Habits.model_fields, 0))


def joints_of(scene: Scene) -> Joints:
    """The scene's muscles that have moment arms. The digits count only in a task that uses them."""
    mechanics = {name: muscle.mechanics for name, muscle in scene.muscles.items()}
    own_axes = {axis for one in mechanics.values() for axis in one.moment_arms_mm or ()}
    asked = scene.torque.axes - own_axes if scene.torque else set()
    asked |= set(scene.movement.joints) if scene.movement else set()
    limb = scene.anatomy
    size = (limb.scale, limb.muscle_bulk) if isinstance(limb, BuiltInLimb) else None
    return Joints.of(mechanics, size, without=() if scene.protocol or asked & {*DIGIT_AXES} else DIGIT_AXES)


def motion_of(scene: Scene, library: MuapLibrary) -> Motion | None:
    if scene.movement is None:
        return None
    return Motion(scene, scene.movement, joints_of(scene), library, _performer(scene))


def _performer(scene: Scene) -> Performer:
    return Performer(scene.habits or _NO_HABITS, scene.seed, scene.seed_of_recording)


def check_tasks(scene: Scene) -> None:
    joints = joints_of(scene)
    if scene.torque:
        _check_axes(joints, "torque", "tasks", scene.torque.tasks)
    if scene.protocol:
        _check_axes(joints, "protocol", "goals", scene.protocol.goals)
    if scene.movement:
        check_movement(scene, scene.movement, joints)


def driven_pools(scene: Scene, motion: Motion | None = None) -> Mapping[str, Pool]:
    """The scene's pools, with what its task asks of them. With no `motion`, the limb is held still."""
    check_tasks(scene)
    joints, pools = joints_of(scene), scene.pools
    if scene.habits is None and scene.torque:
        return pools | _least_effort_drives(scene, scene.torque, joints, motion)
    if scene.habits is None and not (motion and motion.sets_effort):
        return pools
    time_s = STEP_S * np.arange(1 + np.ceil(scene.duration_s / STEP_S))
    efforts = _efforts(scene, joints, motion, time_s)
    return pools | {name: _with(pools[name], "effort", time_s, one) for name, one in efforts.items()}


def _goal(
    scene: Scene, torque: Torque, joints: Joints, motion: Motion | None, time_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The torque (instant, axis) that the muscles are to make in a torque task, and their strength."""
    target_nm = torque.at(time_s, scene.duration_s, joints.axes)
    if motion is None:
        return target_nm, joints.strength_nm
    return target_nm + motion.sets_effort * motion.needed_nm(time_s), motion.strength_nm(time_s)


def _efforts(
    scene: Scene, joints: Joints, motion: Motion | None, time_s: FloatArray
) -> dict[str, FloatArray]:
    """For each muscle that a task or a neighbour's spill reaches, its effort at these instants."""
    performer = _performer(scene)
    has_task = scene.torque or scene.protocol or (motion and motion.sets_effort)
    spill = spill_matrix(joints.muscles, performer.habits.spill)
    reached = [name for name, row in zip(joints.muscles, spill, strict=True) if has_task or row.sum() > 1]
    own: FloatArray = np.zeros((len(time_s), len(joints.muscles)))
    for name in reached:
        pool, n_units = scene.muscles[name].pool, scene.muscles[name].architecture.motor_units
        if pool.effort or pool.drive != REST:
            own[:, joints.muscles.index(name)] = pool.effort_at(time_s, scene.duration_s, n_units)
    efforts: FloatArray = own @ spill
    if not has_task:  # a compartment that nothing spills into keeps its own shape, to the sample
        reached = [name for name, added in zip(joints.muscles, (efforts - own).T, strict=True) if added.any()]
    elif scene.torque:
        goal = _goal(scene, scene.torque, joints, motion, time_s)
        with blame("torque"):
            efforts = as_a_person(*goal, joints, scene.torque.axes, own, time_s, spill, performer)
    elif scene.protocol:
        with blame("protocol"):
            efforts += _gestures(scene.protocol, joints, performer, time_s)
    if motion and motion.sets_effort and not scene.torque:
        needed_nm, strength_nm = motion.needed_nm(time_s), motion.strength_nm(time_s)
        efforts += for_a_movement(needed_nm, strength_nm, joints, motion.axes, spill, performer)
    return {name: efforts[:, joints.muscles.index(name)] for name in reached}


def _gestures(
    protocol: GestureProtocol, joints: Joints, performer: Performer, time_s: FloatArray
) -> FloatArray:
    efforts = protocol.efforts(Hand(joints, performer), time_s, performer.recording_seed)
    together, apart = (performer.drift(len(time_s), names, "effort") for names in (("",), joints.muscles))
    return efforts * np.exp(together + apart)


def _least_effort_drives(
    scene: Scene, torque: Torque, joints: Joints, motion: Motion | None
) -> dict[str, Pool]:
    """With no habits, the drives follow from the target alone. A muscle's own is the least that it gets."""
    pools = scene.pools
    muscles = [(pools[name], scene.muscles[name].architecture.motor_units) for name in joints.muscles]
    curves = [force_curve(*muscle) for muscle in muscles]
    time_s = np.linspace(0, scene.duration_s, 1 + int(np.ceil(scene.duration_s / STEP_S)))
    own = np.array([pool.drive.at(time_s, scene.duration_s) for pool, _ in muscles])
    least = np.array([np.interp(drive, *curve) for drive, curve in zip(own, curves, strict=True)])
    # Force lags the drive, so the drive anticipates the target, as a person's does.
    lead_s = np.average([twitch_delay_s(*muscle) for muscle in muscles], weights=joints.max_force_n)
    goal = _goal(scene, torque, joints, motion, time_s + lead_s)
    for row, (pool, _) in enumerate(muscles):
        if pool.effort:
            least[row] = pool.effort.at(time_s + lead_s, scene.duration_s)
    with blame("torque"):
        forces, _ = least_effort(*goal, joints, torque.axes, least.T, time_s + lead_s)
    for name, force, floor, (drives, steady) in zip(joints.muscles, forces.T, own, curves, strict=True):
        if pools[name].effort or pools[name].neurons:  # an effort anticipates by itself
            pools[name] = _with(pools[name], "effort", time_s + lead_s, force)
        else:
            rising = np.diff(steady, prepend=-1) > 0
            level = np.maximum(np.interp(force, steady[rising], drives[rising]), floor)
            pools[name] = _with(pools[name], "drive", time_s, level)
    return pools


def _with(pool: Pool, key: str, time_s: FloatArray, level: FloatArray) -> Pool:
    points = Points(time_s=tuple(time_s.tolist()), level=tuple(np.clip(level, 0, 1).tolist()))
    return pool.model_copy(update={"drive": REST, key: points})


def _check_axes(joints: Joints, table: str, key: str, tasks: Mapping[str, Mapping[str, object]]) -> None:
    if not joints.muscles:
        raise InputError(f"{table}: no muscle can make one. Give some a max_force_n and moment_arms_mm.")
    for name, task in tasks.items():
        for axis in task:
            if axis not in joints.axes:
                hint = suggest(axis, joints.axes)
                raise InputError(f"{table}.{key}.{name}.{axis}: no muscle has a moment arm about it. {hint}")

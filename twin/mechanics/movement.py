"""The movement that a scene asks of its joints: each one's angle through time."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.anatomy.fingers import FINGERS
from twin.common.arrays import FloatArray
from twin.common.errors import InputError, blame, suggest
from twin.common.parameters import Fraction, Number, Parameters
from twin.common.stages import ForPostures, PerRecording
from twin.mechanics.angles import Angle, angle_deg
from twin.mechanics.loads import Load

_FOREARM_DEG = {
    "wrist_flexion": (-75.0, 75.0),
    "radial_deviation": (-35.0, 25.0),
    "pronation": (-90.0, 90.0),
    "thumb_flexion": (-30.0, 60.0),
    **{f"{finger}_flexion": (-30.0, 90.0) for finger in FINGERS},
}
RANGES_DEG = _FOREARM_DEG | {"ankle_dorsiflexion": (-50.0, 30.0), "knee_flexion": (-10.0, 120.0)}

_Degrees = Annotated[Number, Field(ge=-180, le=180)]


class Movement(Parameters):
    """Angles from the limb as it is built, in degrees. A joint that is left out stays at zero."""

    wrist_flexion_deg: PerRecording[Angle | None] = None
    radial_deviation_deg: PerRecording[Angle | None] = None
    pronation_deg: PerRecording[Angle | None] = None
    thumb_flexion_deg: PerRecording[Angle | None] = None
    finger_flexion_deg: PerRecording[Angle | None] = None  # of each finger that has no angle of its own
    index_flexion_deg: PerRecording[Angle | None] = None
    middle_flexion_deg: PerRecording[Angle | None] = None
    ring_flexion_deg: PerRecording[Angle | None] = None
    little_flexion_deg: PerRecording[Angle | None] = None
    ankle_dorsiflexion_deg: PerRecording[Angle | None] = None
    knee_flexion_deg: PerRecording[Angle | None] = None
    angles_deg: PerRecording[dict[str, Angle]] = {}  # by joint, for the axes of a user's own moment arms
    reach: PerRecording[Fraction | None] = None  # the share of their range that gestures turn the joints by
    effort: PerRecording[Literal["derived", "given"] | None] = None  # None: derived, if none is given
    loads: PerRecording[dict[str, Load]] = {}  # by joint
    range_deg: ForPostures[dict[str, tuple[_Degrees, _Degrees]]] = {}  # by joint: the postures to store
    tendon_share: ForPostures[Annotated[Fraction, Field(le=0.9)]] = 0.0  # of a small change in length
    skin_lag: ForPostures[Fraction] = 0.25  # the share of pronation that the skin at the wrist lacks
    moving_end: ForPostures[Literal["low_z", "high_z"]] = "low_z"  # of each muscle

    @model_validator(mode="after")
    def _joints_are_known(self) -> Self:
        if not self.joints:
            raise ValueError("no joint has an angle. Add one, such as wrist_flexion_deg.")
        for joint in self.angles_deg:
            if joint in RANGES_DEG or joint == "flexion":
                key = f"{joint if joint in RANGES_DEG else 'wrist_flexion'}_deg"
                raise ValueError(f"angles_deg.{joint}: this joint has a key of its own. Use {key}.")
            if joint not in self.range_deg:
                raise ValueError(f"angles_deg.{joint} needs its range. Add range_deg.{joint} = [FROM, TO].")
        for joint, (low, high) in self.range_deg.items():
            least, most = RANGES_DEG.get(joint, (-180, 180))
            if not least <= low <= high <= most:
                raise ValueError(f"range_deg.{joint} must rise, and lie from {least:g} to {most:g} degrees.")
        for joint in self.loads.keys() - {*self.joints, *RANGES_DEG}:
            raise ValueError(f"loads.{joint}: there is no such joint. {suggest(joint, self.joints)}")
        return self

    @property
    def joints(self) -> dict[str, tuple[float, float]]:
        """Those that have an angle or a range, each with its range. A `reach` alone moves the whole hand."""
        named = self._angles.keys() | self.range_deg.keys()
        if not named and self.reach is not None:
            return _FOREARM_DEG
        return {joint: ends for joint, ends in (RANGES_DEG | self.range_deg).items() if joint in named}

    def at(self, time_s: FloatArray, duration_s: float) -> dict[str, FloatArray]:
        """The angle (instant,) of each of the `joints`, in degrees."""
        angles_deg = {}
        for joint, (low, high) in self.joints.items():
            key, angle = self._angles.get(joint, (f"range_deg.{joint}", None))
            with blame(f"movement.{key}"):
                made_deg = angle_deg(angle, joint, time_s, duration_s) if angle else np.zeros(len(time_s))
                excess_deg = np.maximum(low - made_deg, made_deg - high)
                if excess_deg[worst := excess_deg.argmax()] > 1e-3:
                    cure = f", or widen range_deg.{joint}" if joint in self.range_deg else ""
                    raise InputError(
                        f"at {time_s[worst]:.2f} s the angle is {made_deg[worst]:.4g} degrees, past the "
                        f"joint's range of {low:g} to {high:g}. Keep within that{cure}."
                    )
            angles_deg[joint] = np.clip(made_deg, low, high)
        return angles_deg

    def reached_deg(self, joint: str, posture: FloatArray) -> FloatArray:
        """The angle of a joint in a gesture's posture, which is a signed share of its range."""
        low, high = self.joints[joint]
        return (self.reach or 0) * abs(posture) * np.where(posture < 0, min(low, 0), max(high, 0))

    @property
    def _angles(self) -> dict[str, tuple[str, Angle]]:
        """For each joint that has an angle, the key that gives it, and the angle."""
        keys = {joint: f"{joint}_deg" for joint in RANGES_DEG}
        for joint in (f"{finger}_flexion" for finger in FINGERS):
            keys[joint] = keys[joint] if getattr(self, keys[joint]) else "finger_flexion_deg"
        own = {joint: (f"angles_deg.{joint}", angle) for joint, angle in self.angles_deg.items()}
        return {joint: (key, getattr(self, key)) for joint, key in keys.items() if getattr(self, key)} | own


def axis_of(joint: str) -> str:
    """The axis of the moment arms and torques about a joint."""
    return "flexion" if joint == "wrist_flexion" else joint

"""The built-in right forearm, generated from the tables in meshes/."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.ndimage import gaussian_filter, grey_dilation

from twin.anatomy.belly_finding import find_bellies
from twin.anatomy.forearm_sections import Structure, muscle_share, pack, read_structures
from twin.anatomy.limb import Limb
from twin.anatomy.loft import Loft
from twin.common.arrays import FloatArray
from twin.common.parameters import Number, Parameters
from twin.common.tables import read_table

_PACKAGE = Path(__file__).parents[1]
_TABLES = _PACKAGE / "meshes" if (_PACKAGE / "meshes").is_dir() else _PACKAGE.parent / "meshes"
_SECTIONS, _MECHANICS = _TABLES / "forearm_sections.csv", _TABLES / "forearm_mechanics.csv"

_UPPER_ARM = ("biceps_brachii", "brachialis", "triceps_brachii")  # cut short by the limb's end, so passive
_ANGLES = np.radians(np.arange(0, 360, 2))
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_ROUNDING = (7, 5)  # of the fascia, in stations and in steps of angle
_PRESSURE_MM = 0.6  # the fascia lies this far inside the hull of the sections, so that muscles press on it


class Forearm(Parameters):
    """Supinated. z runs from the wrist to above the elbow, +x is ulnar and +y is dorsal."""

    kind: Literal["forearm"] = "forearm"
    scale: Annotated[Number, Field(ge=0.5, le=1.5)] = 1.0  # of every length but those of fat and skin
    muscle_bulk: Annotated[Number, Field(ge=0.5, le=2)] = 1.0  # of the muscles' sections; bones keep theirs
    fat_mm: Annotated[Number, Field(ge=0.2, le=30)] = 3.0
    skin_mm: Annotated[Number, Field(ge=0.2, le=5)] = 1.0

    def files(self) -> list[Path]:
        return [_SECTIONS]

    def mechanics(self) -> dict[str, tuple[float, dict[str, float]]]:
        """The maximal force in N of each muscle that turns the wrist, and its moment arms in mm by axis."""
        table = read_table(_MECHANICS, expect=["muscle"])
        axes = table.header[2:]
        forces_n = table.numbers("max_force_n") * self.muscle_bulk * self.scale**2
        rows = zip(table.texts("muscle"), forces_n, table.matrix(axes) * self.scale, strict=True)
        return {name: (force_n, dict(zip(axes, arms_mm, strict=True))) for name, force_n, arms_mm in rows}

    def limb(self) -> Limb:
        structures = read_structures(_SECTIONS)
        z_mm = np.arange(max(one.z_mm[-1] for one in structures) + 1)
        structures = [_scaled(one, self.scale) for one in _bulked(structures, z_mm, self.muscle_bulk)]
        length_mm = float(z_mm[-1] * self.scale)
        support_mm = _hull(structures, z_mm * self.scale)
        centres_mm = 2 * support_mm @ _DIRECTIONS.T / len(_ANGLES)  # the Steiner point

        def boundary(coat_mm: float) -> Loft:
            about_centre_mm = _coated(support_mm, coat_mm, self.scale) - centres_mm @ _DIRECTIONS
            return Loft(length_mm, centres_mm, _radii(about_centre_mm))

        skin, fat, fascia = boundary(self.fat_mm + self.skin_mm), boundary(self.fat_mm), boundary(0)
        core = pack(structures, fascia)
        bellies = {name: one for name, one in find_bellies(core, fascia).items() if name not in _UPPER_ARM}
        return Limb((skin, fat, fascia), ("skin", "fat", "fat"), bellies, core)


def _scaled(one: Structure, scale: float) -> Structure:
    return Structure(one.name, scale * one.z_mm, one.tissues, scale * one.centres_mm, scale * one.shapes_mm)


def _bulked(structures: list[Structure], z_mm: FloatArray, bulk: float) -> list[Structure]:
    """Muscles grow in section, and everything moves apart to make room for them."""
    spread = np.sqrt(1 + (bulk - 1) * muscle_share([one.resampled(z_mm) for one in structures]))
    return [
        replace(
            one,
            centres_mm=one.centres_mm * np.interp(one.z_mm, z_mm, spread)[:, None],
            shapes_mm=one.shapes_mm * np.where(one.tissues == "muscle", np.sqrt(bulk), 1)[:, None, None],
        )
        for one in structures
    ]


def _hull(structures: list[Structure], z_mm: FloatArray) -> FloatArray:
    """The rounded convex hull of each slice, as how far it extends in each direction: (station, angle)."""
    support_mm = np.full((len(z_mm), len(_ANGLES)), -np.inf)
    for one in (structure.resampled(z_mm) for structure in structures):
        extent_mm = one.centres_mm @ _DIRECTIONS + np.linalg.norm(one.shapes_mm @ _DIRECTIONS, axis=1)
        np.maximum(support_mm, extent_mm, out=support_mm, where=(one.tissues != "")[:, None])
    return gaussian_filter(support_mm, _ROUNDING, mode=("nearest", "wrap")) - _PRESSURE_MM


def _coated(support_mm: FloatArray, depth_mm: float, step_mm: float) -> FloatArray:
    """Roll a ball over the hull, so that the coat is as thick where the limb tapers."""
    along_mm = step_mm * np.arange(-(depth_mm // step_mm), depth_mm // step_mm + 1)
    ball_mm = np.sqrt(np.maximum(depth_mm**2 - along_mm**2, 0))
    return grey_dilation(support_mm, structure=ball_mm[:, None], mode="nearest")


def _radii(support_mm: FloatArray) -> FloatArray:
    """The radii (station, angle) of convex outlines: along each ray, the nearest of their tangents."""
    turns = range(-30, 31)
    return np.min([np.roll(support_mm, turn, axis=1) / np.cos(turn * _ANGLES[1]) for turn in turns], axis=0)

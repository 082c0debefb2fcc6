"""Mesh a limb so that every boundary between its layers is made of faces.

Boundaries with only thin layers between them form a sheath. They share one triangulation, and the prisms
between them are split into tetrahedra, so they can neither cross nor leave slivers. gmsh fills the rest.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from twin.anatomy.composition import compose
from twin.anatomy.gmsh_models import SizeFunction, fill_volume, triangulate_polygon, triangulate_tube
from twin.anatomy.limb import Limb
from twin.anatomy.loft import Loft
from twin.anatomy.mesh import Mesh
from twin.anatomy.sizing import Sizing
from twin.common.arrays import FloatArray, IntArray
from twin.common.errors import InputError

_THIN_MM = 5.5  # a layer is thin if it is anywhere thinner than this
_WIDEST_FACET = 0.6  # in radians
_LEAST_RADIUS_MM = 0.9  # of a core on its own, whose facets shrink with it
_VERTICES_PER_CUBE = 0.8  # of the element size
_PRISM_SPLIT = np.array([[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]])  # sorted corners make neighbours agree


@dataclass(frozen=True)
class _Wall:
    triangles: IntArray
    rims: tuple[IntArray, IntArray]  # the vertices round each end, in order


class _Builder:
    def __init__(self) -> None:
        self.vertices_mm: FloatArray = np.zeros((0, 3))
        self.tetrahedra: list[IntArray] = []
        self.layers: list[IntArray] = []

    def add_vertices(self, points_mm: FloatArray) -> IntArray:
        first = len(self.vertices_mm)
        self.vertices_mm = np.vstack([self.vertices_mm, points_mm])
        return np.arange(first, len(self.vertices_mm))

    def add_after(self, known: IntArray, points_mm: FloatArray) -> IntArray:
        """The vertex of each of gmsh's points, which start with the `known` ones and go on to new ones."""
        return np.concatenate([known, self.add_vertices(points_mm[len(known) :])])

    def add_tetrahedra(self, tetrahedra: IntArray, layer: int) -> None:
        self.tetrahedra.append(tetrahedra)
        self.layers.append(np.full(len(tetrahedra), layer))


def mesh_limb(limb: Limb, sizing: Sizing) -> Mesh:
    """Tetrahedra of the sizes asked for, with the tissues in each."""
    if limb.own_mesh is not None:
        return limb.own_mesh
    sheaths, builder = _sheaths(limb), _Builder()
    core = sheaths[-1][0]
    if limb.boundaries[core].radii_mm.max() < _LEAST_RADIUS_MM:
        raise InputError(
            f"anatomy.layers: the {limb.layer_tissues[core]} is too slender to mesh. "
            "Give it a radius_mm of 1 or more, or leave that layer out."
        )
    walls = [_add_sheath(builder, [limb.boundaries[i] for i in one], one[0], sizing) for one in sheaths]
    for i, sheath in enumerate(sheaths):
        around = [walls[i][1]] + [outer for outer, _ in walls[i + 1 : i + 2]]
        _fill(builder, around, sheath[-1], sizing.function())
    return compose(limb, builder.vertices_mm, np.vstack(builder.tetrahedra), np.concatenate(builder.layers))


def estimate_vertices(limb: Limb, sizing: Sizing) -> float:
    """Roughly how many vertices `mesh_limb` would make, from the sizes at a few thousand points."""
    angle, z, area = np.random.default_rng(0).random((3, 4000))
    angle, z_mm, skin = 2 * np.pi * angle, z * limb.skin.length_mm, limb.skin
    radii_mm = skin.radius(angle, z_mm)
    inside_mm = sizing.at(skin.point(angle, z_mm, radii_mm * (np.sqrt(area) - 1)))
    on_skin_mm = sizing.at(skin.point(angle, z_mm))
    outer_sheath = _sheaths(limb)[0]
    sheath_mm = np.median(skin.radii_mm - limb.boundaries[outer_sheath[-1]].radii_mm)
    n_sheets = len(outer_sheath) + sheath_mm / sizing.layer_mm
    per_mm = _VERTICES_PER_CUBE * radii_mm**2 / inside_mm**3 + 2 * n_sheets * radii_mm / on_skin_mm**2
    return float(np.pi * skin.length_mm * per_mm.mean())


def _sheaths(limb: Limb) -> list[IntArray]:
    """The boundaries of each sheath, from the skin inwards."""
    thick = [np.min(a.radii_mm - b.radii_mm) > _THIN_MM for a, b in pairwise(limb.boundaries)]
    return np.split(np.arange(len(limb.boundaries)), np.flatnonzero(thick) + 1)


def _add_sheath(
    builder: _Builder, lofts: list[Loft], first_layer: int, sizing: Sizing
) -> tuple[_Wall, _Wall]:
    """Mesh the layers between these boundaries, and return the outer and the inner wall."""
    angle, z_mm, triangles = _triangulate(lofts[0], lofts[-1], sizing)
    sheets = [_sheet(loft, lofts[-1], angle, z_mm, triangles) for loft in lofts]
    first = last = builder.add_vertices(sheets[0])
    corners = np.sort(triangles, axis=1)
    for layer, (outer, inner) in enumerate(pairwise(sheets), first_layer):
        thickness_mm = np.median(np.linalg.norm(outer - inner, axis=1))
        n_prisms = max(1, int(np.ceil(thickness_mm / sizing.layer_mm - 0.05)))
        for depth in np.linspace(0, 1, 1 + n_prisms)[1:]:
            above, last = last, builder.add_vertices(outer + depth * (inner - outer))
            prisms = np.hstack([above[corners], last[corners]])
            builder.add_tetrahedra(prisms[:, _PRISM_SPLIT].reshape(-1, 4), layer)
    ends = (np.flatnonzero(np.abs(z_mm - end) < 1e-6) for end in (0, lofts[0].length_mm))
    start, stop = (end[np.argsort(angle[end])] for end in ends)
    outer_wall, inner_wall = (_Wall(ids[triangles], (ids[start], ids[stop])) for ids in (first, last))
    return outer_wall, inner_wall


def _triangulate(outer: Loft, inner: Loft, sizing: Sizing) -> tuple[FloatArray, FloatArray, IntArray]:
    """Angles, z and triangles of a sheath. The seeds are unrolled with it, at their distance from it."""
    seeds = sizing.seeds_mm
    angles = outer.angle_of(seeds)
    radius_mm = float(np.mean(outer.radius(angles, seeds[:, 2])))
    girth_mm = 2 * np.pi * radius_mm
    seam = np.angle(-np.exp(1j * angles).sum())  # as far from the seeds as may be
    around_mm = (angles - seam) % (2 * np.pi) * radius_mm
    gap_mm = np.maximum(0, np.maximum(outer.height_of(seeds), -inner.height_of(seeds)))
    turns = [np.column_stack([around_mm + turn * girth_mm, seeds[:, 2], gap_mm]) for turn in (-1, 0, 1)]
    largest_mm = min(sizing.largest_mm, _WIDEST_FACET * radius_mm, np.sqrt(2 * _THIN_MM * radius_mm))
    unrolled = replace(
        sizing, seeds_mm=np.vstack(turns), sizes_mm=np.tile(sizing.sizes_mm, 3), largest_mm=largest_mm
    )
    points, triangles = triangulate_tube(girth_mm, outer.length_mm, unrolled.function())
    return points[:, 0] / radius_mm + seam, points[:, 1], triangles


def _sheet(
    loft: Loft, innermost: Loft, angle: FloatArray, z_mm: FloatArray, triangles: IntArray
) -> FloatArray:
    """Vertices of a boundary, lifted so that its flat facets enclose as much as the curved tube does.

    Every boundary of a sheath is lifted by the same share of its radius, so that none can cross another.
    """
    corners = innermost.point(angle, z_mm)[triangles]
    sag_mm = -innermost.height_of((corners + np.roll(corners, 1, axis=1)) / 2).mean(axis=1)
    lift_mm = np.bincount(triangles.ravel(), np.repeat(sag_mm, 3)) / np.bincount(triangles.ravel())
    return loft.point(angle, z_mm, lift_mm * loft.radius(angle, z_mm) / innermost.radius(angle, z_mm))


def _fill(builder: _Builder, walls: list[_Wall], layer: int, size: SizeFunction) -> None:
    """Cap the space inside the first wall and outside the second, if there is one, and mesh it."""
    faces = [wall.triangles for wall in walls]
    for rims in zip(*(wall.rims for wall in walls), strict=True):
        known = np.concatenate(rims)
        points, triangles = triangulate_polygon([builder.vertices_mm[rim] for rim in rims], size)
        faces.append(builder.add_after(known, points)[triangles])
    known, triangles = np.unique(np.vstack(faces), return_inverse=True)
    points, tetrahedra = fill_volume(builder.vertices_mm[known], triangles.reshape(-1, 3), size)
    builder.add_tetrahedra(builder.add_after(known, points)[tetrahedra], layer)

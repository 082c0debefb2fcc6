"""A limb of concentric layers."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.anatomy.belly import Belly, elliptic_belly
from twin.anatomy.limb import Limb
from twin.anatomy.loft import Loft
from twin.common.errors import InputError
from twin.common.parameters import Number, Parameters, Positive

_THINNEST_LAYER_MM = 0.01


class Layer(Parameters):
    tissue: str
    radius_mm: Positive  # of its outer face


class Section(Parameters):
    """The ellipse that a muscle takes up in a cylinder."""

    centre_mm: tuple[Number, Number]
    semi_axes_mm: tuple[Positive, Positive]  # along x and along y


class Cylinder(Parameters):
    """Its axis is z, from 0 to `length_mm`. Layers go from the centre outwards."""

    kind: Literal["cylinder"] = "cylinder"
    length_mm: Positive
    layers: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=32)]

    @model_validator(mode="after")
    def _is_a_limb(self) -> Self:
        for inner, outer in pairwise(self.layers):
            if outer.radius_mm < inner.radius_mm + _THINNEST_LAYER_MM:
                raise ValueError(
                    f"layers go from the centre outwards, but the radius_mm of {outer.tissue} "
                    f"({outer.radius_mm:g}) is not above that of {inner.tissue} ({inner.radius_mm:g})."
                )
        radius_mm = self.layers[-1].radius_mm
        if not (40 <= self.length_mm <= 5000 and 5 <= radius_mm <= 500):
            raise ValueError(
                f"a limb of length_mm {self.length_mm:g} and radius_mm {radius_mm:g} looks to be in the "
                "wrong unit. Give a length of 40 to 5000 mm and a radius of 5 to 500 mm."
            )
        return self

    def limb(self, bellies: Mapping[str, Belly] | None = None) -> Limb:
        layers = self.layers[::-1]
        lofts = (Loft(self.length_mm, np.zeros((2, 2)), np.full((2, 4), one.radius_mm)) for one in layers)
        return Limb(tuple(lofts), tuple(layer.tissue for layer in layers), bellies or {})

    def belly(self, section: Section | None, z_mm: tuple[float, float] | None) -> Belly:
        """A straight muscle. By default it is 120 mm long, at the middle, and just under angle 0."""
        section = section or self._default_section()
        middle_mm, half_mm = self.length_mm / 2, min(60, 0.4 * self.length_mm)
        first_mm, last_mm = z_mm or (middle_mm - half_mm, middle_mm + half_mm)
        if not 0 <= first_mm < last_mm <= self.length_mm:
            raise InputError(f"z_mm must rise, and lie within the limb's 0 to {self.length_mm:g} mm.")
        centres = np.array([[*section.centre_mm, z] for z in np.linspace(first_mm, last_mm, 3)])
        belly = elliptic_belly(centres, np.tile(np.diag([*section.semi_axes_mm, 0])[:2], (3, 1, 1)))
        limb, radii = self.limb(), np.linalg.norm(belly.nodes_mm[..., :2], axis=-1)
        if radii.max() > self.layers[-1].radius_mm or np.any(limb.tissue_at(belly.nodes_mm) != "muscle"):
            raise InputError(
                f"the section reaches from {radii.min():.1f} to {radii.max():.1f} mm off the axis, so some "
                "fibres lie outside the muscle layer. Move it or make it smaller."
            )
        return belly

    def _default_section(self) -> Section:
        radii = [0.0, *(layer.radius_mm for layer in self.layers)]
        spans = [radii[index : index + 2] for index, one in enumerate(self.layers) if one.tissue == "muscle"]
        if not spans:
            raise InputError('the cylinder has no layer of tissue "muscle" to hold it.')
        inner_mm, outer_mm = spans[-1]
        half_mm = (outer_mm - inner_mm) / 4
        return Section(centre_mm=(outer_mm - 1.2 * half_mm, 0), semi_axes_mm=(half_mm, 1.5 * half_mm))

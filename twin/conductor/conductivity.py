"""How well each tissue conducts."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import field_validator

from twin.anatomy.mesh import Mesh
from twin.common.arrays import FloatArray
from twin.common.errors import InputError, suggest
from twin.common.parameters import Parameters, Positive


class MuscleConductivity(Parameters):
    along: Positive = 0.5  # the fibres
    across: Positive = 0.1


class Conductivity(Parameters):
    """In S/m."""

    bone: Positive = 0.02
    muscle: MuscleConductivity = MuscleConductivity()
    fat: Positive = 0.05
    skin: Positive = 1.0
    tendon: Positive = 0.3
    blood: Positive = 0.6
    nerve: Positive = 0.03
    other: dict[str, Positive] = {}  # further tissues, by name

    @field_validator("muscle", mode="before")
    @classmethod
    def _one_number_is_isotropic(cls, value: Any) -> Any:
        return {"along": value, "across": value} if isinstance(value, int | float) else value

    @field_validator("other")
    @classmethod
    def _are_further_tissues(cls, other: dict[str, float]) -> dict[str, float]:
        for name in other:
            if name in cls.model_fields and name != "other":
                raise ValueError(f"{name} has a key of its own. Give it as conductivity.{name}.")
        return other

    def along_and_across(self, tissues: Iterable[str]) -> FloatArray:
        """The conductivities of these tissues, as (2, tissue)."""
        own = {name: value for name, value in self if name not in ("muscle", "other")}
        known = {name: (value, value) for name, value in (own | self.other).items()}
        known["muscle"] = self.muscle.along, self.muscle.across
        tissues = list(tissues)
        for tissue in tissues:
            if tissue not in known:
                raise InputError(
                    f'there is no tissue "{tissue}". {suggest(tissue, known)} '
                    "A new tissue needs a conductivity under [conductivity.other]."
                )
        return np.array([known[tissue] for tissue in tissues]).T

    def tensors(self, mesh: Mesh) -> FloatArray:
        """across I + (along - across) d d' for fibre direction d, averaged over each tetrahedron."""
        _, across = self.along_and_across(mesh.tissues)
        isotropic = (mesh.shares @ across)[:, None, None] * np.eye(3)
        return isotropic + (self.muscle.along - self.muscle.across) * mesh.fibre_tensor

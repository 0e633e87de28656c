"""Heat conduction: ρc ∂T/∂t = ∇·(k∇T) + sources, where T is the rise over ambient."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import StrictBool, model_validator

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.forms import gradient_product, product
from lrtan_sparse.fem.places import NO_FLUX
from lrtan_sparse.schema import Positive, Section

if TYPE_CHECKING:
    from lrtan_sparse.fem.integrals import Integrals


class Material(Section):
    conductivity: Positive  # W/(m K)
    density: Positive  # kg/m³
    specific_heat: Positive  # J/(kg K)

    @property
    def capacity(self) -> float:
        return self.density * self.specific_heat


class Boundary(Section):
    convection: Positive | None = None  # W/(m² K)
    fixed: StrictBool = False

    refused: ClassVar[Mapping[str, str]] = NO_FLUX

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if self.fixed == (self.convection is not None):
            raise ValueError(
                "give either a convection coefficient or 'fixed: true'. "
                "To insulate a boundary, leave it out"
            )
        return self


def discretise(
    integrals: "Integrals", materials: Mapping[str, Material], boundaries: Mapping[str, Boundary]
) -> dict[str, Any]:
    """A and E."""
    mesh = integrals.mesh
    conductivity = mesh.by_cell({name: m.conductivity for name, m in materials.items()})
    capacity = mesh.by_cell({name: m.capacity for name, m in materials.items()})
    A = -integrals.over_cells(gradient_product, conductivity)
    for name, boundary in boundaries.items():
        if boundary.convection is None:
            continue
        key = f"boundaries.{name}"
        facets = mesh.boundary(name, key)
        if inner := np.count_nonzero(mesh.is_inner[facets]):
            raise InputError(
                f"{key}: {inner} of its {len(facets)} facets lie between two cells of {mesh.path}, "
                "where there is no ambient to cool them. Keep only outer facets in this group."
            )
        A -= boundary.convection * integrals.over_facets(product, facets)
    return {"A": A, "E": integrals.over_cells(product, capacity)}

"""Heat conduction: ρc ∂T/∂t = ∇·(k∇T) + sources, where T is the rise over ambient."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import StrictBool, model_validator

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.schema import Positive, Section

if TYPE_CHECKING:
    from lrtan_sparse.fem.space import Space


class Material(Section):
    conductivity: Positive  # W/(m K)
    density: Positive  # kg/m³
    specific_heat: Positive  # J/(kg K)


class Boundary(Section):
    convection: Positive | None = None  # W/(m² K)
    fixed: StrictBool = False

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if self.fixed == (self.convection is not None):
            raise ValueError(
                "give either a convection coefficient or 'fixed: true'. "
                "To insulate a boundary, leave it out"
            )
        return self


def discretise(
    space: "Space", materials: Mapping[str, Material], boundaries: Mapping[str, Boundary]
) -> tuple[Any, Any, Array]:
    """A and E over all unknowns, and the unknowns that are held at ambient."""
    mesh = space.mesh
    conductivity, capacity = np.empty((2, len(mesh.cells)))
    for name, material in materials.items():
        cells = mesh.region(name, "materials")
        conductivity[cells] = material.conductivity
        capacity[cells] = material.density * material.specific_heat
    E = space.over_cells(_product, capacity)
    A = -space.over_cells(_gradient_product, conductivity)

    fixed = np.empty(0, dtype=int)
    for name, boundary in boundaries.items():
        key = f"boundaries.{name}"
        facets = mesh.boundary(name, key)
        if boundary.convection is None:
            fixed = np.union1d(fixed, space.unknowns_on(facets))
        elif inner := np.count_nonzero(mesh.is_inner[facets]):
            raise InputError(
                f"{key}: {inner} of its {len(facets)} facets lie between two cells of {mesh.path}, "
                "where there is no ambient to cool them. Keep only outer facets in this group."
            )
        else:
            A -= boundary.convection * space.over_facets(_product, facets)
    # Sums in different orders leave the two triangles a rounding error apart.
    return (A + A.T) / 2, (E + E.T) / 2, fixed


def _product(u: Any, v: Any) -> Array:
    return u * v


def _gradient_product(u: Any, v: Any) -> Array:
    return (u.grad * v.grad).sum(axis=0)

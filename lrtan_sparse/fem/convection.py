"""Convection and diffusion of heat: ρc (∂T/∂t + w·∇T) = ∇·(k∇T) + sources, by plain Galerkin."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lrtan_sparse.fem import heat
from lrtan_sparse.fem.forms import Shape
from lrtan_sparse.fem.places import Vector
from lrtan_sparse.model import Array
from lrtan_sparse.progress import warn

if TYPE_CHECKING:
    from lrtan_sparse.fem.integrals import Integrals
    from lrtan_sparse.fem.mesh import Mesh


class Material(heat.Material):
    velocity: Vector | None = None  # m/s; a solid has none


def discretise(
    integrals: "Integrals",
    materials: Mapping[str, Material],
    boundaries: Mapping[str, heat.Boundary],
) -> dict[str, Any]:
    """A and E."""
    mesh = integrals.mesh
    flows = {}
    for name, material in materials.items():
        velocity = (0.0,) * mesh.dimension if material.velocity is None else material.velocity
        mesh.check_vector(velocity, f"materials.{name}.velocity")
        flows[name] = material.capacity * np.array(velocity)
        _check_peclet(mesh, name, flows[name] / material.conductivity)
    flow = mesh.by_cell(flows)
    _check_continuity(mesh, flow)

    matrices = heat.discretise(integrals, materials, boundaries)
    for axis in range(mesh.dimension):
        matrices["A"] -= integrals.over_cells(partial(_transport, axis), flow[:, axis])
    return matrices


def _transport(axis: int, u: Shape, v: Shape) -> Array:
    return u.gradient[axis] * v.value


def _check_peclet(mesh: "Mesh", name: str, drift: Array) -> None:
    """The cell Péclet number is ρc|w|h/2k, where h is the cell's length along the flow."""
    peclet = np.ptp((mesh.points @ drift)[mesh.cells[mesh.regions[name]]], axis=1).max() / 2
    if peclet > 1:
        warn(
            f"The cell Péclet number reaches {peclet:.3g} in '{name}'. Above 1 the temperature "
            "may oscillate from node to node. Use a finer mesh: each step of 'refine' halves it."
        )


def _check_continuity(mesh: "Mesh", flow: Array) -> None:
    """Heat is conserved only if ρc w·n is the same on both sides of each inner facet."""
    # Across the facet opposite a corner flows -(dimension · volume) ρc w·∇λ, for that corner's λ.
    along = np.linalg.solve(mesh.spans(mesh.cells).swapaxes(1, 2), flow[..., None])[..., 0]
    outflow = np.column_stack([along.sum(axis=1), -along]) * mesh.measures(mesh.cells)[:, None]
    balance = np.bincount(mesh.facets_of_cells.ravel(), outflow.ravel())
    if count := np.count_nonzero(abs(balance[mesh.is_inner]) > 1e-6 * abs(outflow).max()):
        warn(
            f"The flow starts or ends on {count} facets between two materials, so heat is not "
            "conserved there. Make each velocity run along the faces that its region shares."
        )

"""Some rows of the matrices of a mesh: the square ones, and those of the inputs and outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lrtan_sparse.damping import DampingSettings
from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.forms import Term
from lrtan_sparse.fem.integrals import integrate
from lrtan_sparse.fem.places import Place
from lrtan_sparse.fem.settings import PHYSICS, MeshSettings
from lrtan_sparse.fem.unknowns import Unknowns
from lrtan_sparse.model import Array
from lrtan_sparse.parameters import term_name


def equations(
    settings: MeshSettings, unknowns: Unknowns, own: range
) -> tuple[dict[str, Any], Array, Array, Array | None, Array | None]:
    """The fields of `Assembled` that follow its size."""
    physics, rows = PHYSICS[settings.physics], unknowns.free[own.start : own.stop]

    # A unit load spread evenly over a place has the same weights as the mean over that place.
    B = _columns(unknowns, rows, "inputs", settings.inputs)
    Ct = _columns(unknowns, rows, "outputs", settings.outputs)

    lowest = {name: one.range[0] for name, one in settings.parameters.items()}
    sums = physics.discretise(unknowns.space.mesh, settings.materials, settings.boundaries, lowest)
    matrices = integrate(unknowns, _by_parameter(sums), own)

    if not physics.is_structure:
        return matrices, B, Ct, None, None
    damping = settings.damping or DampingSettings()
    if not (damping.ratio or damping.loss_factor or settings.parameters):
        matrices["damping"] = damping.mass * matrices["M"] + damping.stiffness * matrices["K"]
    derivatives = np.array([place.derivative for place in settings.outputs.values()])
    Ct, Cvt, Cat = (np.where(derivatives == k, Ct, 0) for k in range(3))
    return matrices, B, Ct, Cvt, Cat if 2 in derivatives else None


def _by_parameter(sums: Mapping[str, list[Term]]) -> dict[str, list[Term]]:
    """With a matrix of its own, such as A_top, for the terms that a parameter multiplies."""
    parts: dict[str, list[Term]] = {name: [] for name in sums}
    for name, terms in sums.items():
        for term in terms:
            parts.setdefault(term_name(name, term.parameter), []).append(term)
    return parts


def _columns(unknowns: Unknowns, rows: Array, section: str, places: Mapping[str, Place]) -> Array:
    """Some rows of the weights that take the mean over each place."""
    space, columns = unknowns.space, []
    for name, place in places.items():
        key = f"{section}.{name}"
        if unknowns.components > 1:
            space.mesh.check_vector(place.components, f"{key}.direction")
        if place.region is not None:
            mean = space.mean_over(space.cells[space.mesh.region(place.region, key)])
        elif place.boundary is not None:
            mean = space.mean_over(space.facets[space.mesh.boundary(place.boundary, key)])
        else:
            mean = space.value_at(*space.mesh.locate(np.array(place.point), key))
        weights = np.outer(mean, place.components).ravel()
        if section == "inputs" and abs(weights[unknowns.free]).sum() < 1e-9:
            raise InputError(
                f"{key}: all its nodes are fixed, so it would have no effect. "
                "Move it off the fixed boundary."
            )
        columns.append(weights[rows])
    return np.column_stack(columns)

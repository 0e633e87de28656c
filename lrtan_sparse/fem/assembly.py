"""From mesh settings to the model E x' = A x + B u, y = C x."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.mesh import Mesh
from lrtan_sparse.fem.msh import read_mesh
from lrtan_sparse.fem.settings import PHYSICS, MeshSettings, Place
from lrtan_sparse.fem.space import Space
from lrtan_sparse.model import Array, Model


def assemble(settings: MeshSettings) -> Model:
    """Read the mesh and assemble the model, in this process alone."""
    mesh = read_mesh(settings.mesh)
    _check_materials(mesh, settings.materials)
    facets = {name: mesh.boundary(name, "boundaries") for name in settings.boundaries}
    _check_disjoint("boundaries", facets, f"facets of {mesh.path}")

    space = Space(mesh)
    discretise = PHYSICS[settings.physics].discretise
    A, E, fixed = discretise(space, settings.materials, settings.boundaries)
    free = np.setdiff1d(np.arange(A.shape[0]), fixed)
    if not free.size:
        raise InputError(
            f"boundaries: every node of {mesh.path} is fixed, so no unknown is left. "
            "Refine the mesh, or fix fewer boundaries."
        )

    # A unit load spread evenly over a place has the same weights as the mean over that place.
    B = _weights(space, "inputs", settings.inputs)[:, free].T
    C = _weights(space, "outputs", settings.outputs)[:, free]
    for name, share in zip(settings.inputs, abs(B).sum(axis=0), strict=True):
        if share < 1e-9:
            raise InputError(
                f"inputs.{name}: all its nodes are fixed, so it would have no effect. "
                "Move it off the fixed boundary."
            )
    return Model(A[free][:, free], B, C, E=E[free][:, free])


def _weights(space: Space, section: str, places: Mapping[str, Place]) -> Array:
    """One row for each place, which takes the mean there."""
    rows = []
    for name, place in places.items():
        key = f"{section}.{name}"
        if place.region is not None:
            rows.append(space.mean_over_cells(space.mesh.region(place.region, key)))
        elif place.boundary is not None:
            rows.append(space.mean_over_facets(space.mesh.boundary(place.boundary, key)))
        else:
            point = np.array(place.point)
            rows.append(space.value_at(point, space.mesh.cell_at(point, key)))
    return np.array(rows)


def _check_materials(mesh: Mesh, names: Iterable[str]) -> None:
    regions = {name: mesh.region(name, "materials") for name in names}
    _check_disjoint("materials", regions, f"cells of {mesh.path}")
    bare = np.ones(len(mesh.cells), dtype=bool)
    for cells in regions.values():
        bare[cells] = False
    if bare.any():
        missing = ", ".join(name for name, cells in mesh.regions.items() if bare[cells].any())
        remedy = (
            f"Add one for these regions: {missing}."
            if missing
            else "They are in no named region: put them in a named physical group in Gmsh."
        )
        raise InputError(
            f"materials: {bare.sum()} of the {bare.size} cells of {mesh.path} have no material. "
            + remedy
        )


def _check_disjoint(section: str, groups: Mapping[str, Array], members: str) -> None:
    for first, second in combinations(groups, 2):
        if shared := np.isin(groups[first], groups[second]).sum():
            raise InputError(
                f"{section}: '{first}' and '{second}' share {shared} {members}, but only one "
                "entry can apply to each. Remove one of the two, or separate the groups in Gmsh."
            )

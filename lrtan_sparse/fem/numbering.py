"""The unknowns of a mesh under the numbers that its file gives the nodes."""

import numpy as np
from scipy.spatial import KDTree

from lrtan_sparse.fem.mesh import ROUNDING
from lrtan_sparse.fem.settings import MeshSettings
from lrtan_sparse.fem.space import Space
from lrtan_sparse.fem.unknowns import Unknowns, number_unknowns
from lrtan_sparse.model import Array
from lrtan_sparse.model.numbering import TEMPERATURE, FieldMesh, Numbering


def numbering_of(settings: MeshSettings) -> Numbering:
    unknowns = number_unknowns(settings)
    space, numbers = unknowns.space, node_numbers(unknowns.space)
    places, axes = np.divmod(unknowns.kept, unknowns.components)
    boundaries, shares = {}, {}
    for name, facets in space.mesh.boundaries.items():
        if len(facets):
            own = space.nodes_on(name)
            own = own[np.argsort(numbers[own])]
            boundaries[name], shares[name] = (
                numbers[own],
                space.mean_over(space.facets[facets])[own],
            )
    directions = axes + (1 if unknowns.components > 1 else TEMPERATURE)
    mesh = field_mesh(settings, unknowns)
    return Numbering(numbers[places], directions, space.nodes[places], boundaries, shares, mesh)


def field_mesh(settings: MeshSettings, unknowns: Unknowns) -> FieldMesh:
    space = unknowns.space
    moduli = np.zeros((len(space.cells) * (unknowns.components > 1), 2))
    for name, material in settings.materials.items() if len(moduli) else ():
        E, poisson = (dict(material)[key] for key in ("youngs_modulus", "poisson_ratio"))
        moduli[space.mesh.regions[name]] = np.nan if isinstance(E, str) else E, poisson
    cells = {shape.name: rows for shape, rows in space.cells}
    return FieldMesh(node_numbers(space), space.nodes, cells, unknowns.expansion, moduli)


def node_numbers(space: Space) -> Array:
    """Nodes that `degree` or `refine` add count on from the file's last, unless it has them."""
    labels = space.mesh.labels
    added = space.nodes[len(labels.corners) :]
    numbers, is_new = np.zeros(len(added), np.int64), np.ones(len(added), bool)
    if len(added) and len(labels.middles):
        reach = ROUNDING * np.ptp(space.nodes, axis=0).max()
        distances, nearest = KDTree(labels.middle_points).query(added, distance_upper_bound=reach)
        is_new = np.isinf(distances)
        numbers[~is_new] = labels.middles[nearest[~is_new]]
    numbers[is_new] = labels.last + 1 + np.arange(is_new.sum())
    return np.r_[labels.corners, numbers]

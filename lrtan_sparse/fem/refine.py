"""Uniform refinement: every edge is halved."""

import numpy as np

from lrtan_sparse.fem.mesh import Mesh, with_midpoints
from lrtan_sparse.model import Array

# The children of a line, a triangle and a tetrahedron, in the numbering of `with_midpoints`.
_CHILDREN = {
    1: [[0, 2], [1, 2]],
    2: [[0, 3, 5], [1, 3, 4], [2, 4, 5], [3, 4, 5]],
    3: [[0, 4, 6, 7], [1, 4, 5, 8], [2, 5, 6, 9], [3, 7, 8, 9]],
}
# A tetrahedron's corners leave an octahedron: its three diagonals, and the ring around each.
_DIAGONALS = np.array([[4, 9], [5, 7], [6, 8]])
_RINGS = [[5, 6, 7, 8], [4, 6, 9, 8], [4, 5, 9, 7]]
_CORES = np.array(
    [
        [[*diagonal, ring[k - 1], ring[k]] for k in range(4)]
        for diagonal, ring in zip(_DIAGONALS, _RINGS, strict=True)
    ]
)


def refined(mesh: Mesh) -> Mesh:
    """The mesh with 4 triangles or 8 tetrahedra for each one. Children keep their names."""
    points, cells, facets = with_midpoints(mesh)
    cells = _children(points, cells, mesh.dimension)
    facets = _children(points, facets, mesh.dimension - 1)
    # A boundary with facets outside the mesh is refused when it is used, and so must stay as it is.
    stray = {name: group for name, group in mesh.boundaries.items() if (group < 0).any()}
    fine = Mesh(
        mesh.path,
        points,
        _rows(cells),
        {name: _rows(cells[group]) for name, group in mesh.regions.items()},
        {name: _rows(facets[group]) for name, group in mesh.boundaries.items()},
    )
    fine.boundaries.update(stray)
    return fine


def _children(points: Array, simplices: Array, dimension: int) -> Array:
    """Node numbers by parent, child and corner."""
    children = simplices[:, _CHILDREN[dimension]]
    if dimension < 3:
        return children
    # Cutting along the shortest diagonal keeps the cells from flattening.
    first, second = (points[simplices[:, ends]] for ends in _DIAGONALS.T)
    shortest = np.linalg.norm(first - second, axis=2).argmin(axis=1)
    cores = simplices[np.arange(len(simplices))[:, None, None], _CORES[shortest]]
    return np.concatenate([children, cores], axis=1)


def _rows(children: Array) -> Array:
    return children.reshape(-1, children.shape[2])

"""The blocks of elements that meshio reads from a file of any format."""

from pathlib import Path
from typing import Any

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.progress import warn

_LINEAR = {"vertex", "line", "triangle", "tetra"}
_QUADRATIC = {"line3", "triangle6", "tetra10"}


def dimension_of(path: Path, raw: Any) -> int:
    """Refuse all but simplices with existing nodes. Gives the mesh's dimension."""
    types = {block.type for block in raw.cells}
    if others := sorted(types - _LINEAR - _QUADRATIC):
        raise InputError(
            f"{path}: the mesh has elements of type {', '.join(others)}, but only triangles and "
            "tetrahedra of order 1 or 2 are supported. Mesh it with those; in Gmsh, with "
            "Mesh.ElementOrder = 1 and without recombination."
        )
    dimension = max((block.dim for block in raw.cells if len(block)), default=0)
    if dimension < 2:
        raise InputError(
            f"{path}: the mesh has no triangles or tetrahedra. Mesh in 2D or 3D; in Gmsh, put "
            "the surfaces or volumes in physical groups."
        )
    if any(((block.data < 0) | (block.data >= len(raw.points))).any() for block in raw.cells):
        raise InputError(f"{path}: an element uses a node that the file lacks. Save it again.")
    if types & _QUADRATIC:
        warn(
            f"{path}: only the corners of its second-order cells are read, so curved edges become "
            "straight. The key 'degree' sets the degree of the elements."
        )
    return dimension


def corners(block: Any) -> Array:
    return block.data[:, : block.dim + 1].astype(int)

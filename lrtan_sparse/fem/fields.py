"""Vectors of unknowns as fields on the mesh, in a file for ParaView."""

import tempfile
from pathlib import Path

import meshio
import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.settings import MeshSettings
from lrtan_sparse.fem.unknowns import number_unknowns
from lrtan_sparse.model import Array

# By their number of nodes and dimension: meshio's name, and the order that swaps corners 0 and 1.
_CELLS = {
    (3, 2): ("triangle", [1, 0, 2]),
    (6, 2): ("triangle6", [1, 0, 2, 3, 5, 4]),
    (4, 3): ("tetra", [1, 0, 2, 3]),
    (10, 3): ("tetra10", [1, 0, 2, 3, 4, 6, 5, 8, 7, 9]),
}


def fields_file(settings: MeshSettings, fields: Array) -> bytes:
    """A .vtu file with each column as point data: field_1, field_2, ... Fixed nodes hold zero."""
    unknowns = number_unknowns(settings)
    space, mesh = unknowns.space, unknowns.space.mesh
    if fields.ndim != 2 or len(fields) != len(unknowns.free) or np.iscomplexobj(fields):
        raise InputError(
            f"{mesh.path}: its fields must be real columns of {len(unknowns.free)} unknowns, "
            f"but they are {fields.dtype} of shape {fields.shape}."
        )

    point_data = {}
    for number, column in enumerate(fields.T, 1):
        field = np.zeros((len(space.nodes), unknowns.components))
        field.flat[unknowns.free] = column
        point_data[f"field_{number}"] = field[:, 0] if unknowns.components == 1 else _in_3d(field)

    # VTK takes the volume of a left-handed cell as negative.
    kind, mirrored = _CELLS[space.cells.shape[1], mesh.dimension]
    is_left_handed = np.linalg.det(mesh.spans(mesh.cells)) < 0
    cells = np.where(is_left_handed[:, None], space.cells[:, mirrored], space.cells)
    with tempfile.TemporaryDirectory() as folder:  # meshio writes this format only to a path
        path = Path(folder) / "fields.vtu"
        meshio.write(path, meshio.Mesh(_in_3d(space.nodes), [(kind, cells)], point_data))
        return path.read_bytes()


def _in_3d(vectors: Array) -> Array:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])

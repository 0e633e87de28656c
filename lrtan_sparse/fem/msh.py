"""Gmsh's .msh files, formats 2.2 and 4.1, ASCII or binary.

meshio reads the nodes and elements. The physical groups are read here, because meshio loses a
name that is used in two dimensions, and the members that are in a group with reversed orientation.
"""

import contextlib
import io
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.blocks import corners, dimension_of
from lrtan_sparse.fem.mesh import Mesh
from lrtan_sparse.model import Array

# Gmsh numbers entities and physical groups anew in each dimension, so both go by (dimension, tag).
Tagged = tuple[int, int]

_SAVE_AGAIN = "Save it from Gmsh in format 4.1 or 2.2"


def read_msh(path: Path, content: bytes) -> Mesh:
    """The mesh in a file. Its named groups of the top two dimensions are regions and boundaries."""
    raw, names, entities = _parse(path, content)
    dimension = dimension_of(path, raw)

    def groups(dim: int) -> dict[str, Array]:
        members: dict[str, list[Array]] = {}
        for (group_dim, tag), name in names.items():
            if group_dim == dim:
                members.setdefault(name, []).append(_members(raw, entities, dim, tag))
        return {name: np.vstack(parts) for name, parts in members.items()}

    cells = np.vstack([corners(block) for block in raw.cells if block.dim == dimension])
    return Mesh(path, raw.points, cells, groups(dimension), groups(dimension - 1))


def _parse(
    path: Path, content: bytes
) -> tuple[Any, dict[Tagged, str], dict[Tagged, set[int]] | None]:
    """meshio's mesh, the names of the groups, and in format 4.1 the groups of each entity."""
    version, is_binary, size_bytes = _check_frame(path, content)

    # Unlike meshio.read, the Gmsh reader never exits. It does print, and raises all sorts.
    try:
        with contextlib.redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            raw = meshio.gmsh.read(path)
        if "not closed" in printed.getvalue():
            raise ValueError("a section is not closed")
        names = _names(_section(content, "PhysicalNames"))
        if version == "2.2":
            return raw, names, None
        return raw, names, _entities(_section(content, "Entities"), is_binary, size_bytes)
    except Exception as error:
        if "gmsh:physical" in str(error):
            raise InputError(
                f"{path}: some elements are in a physical group and some in none, which cannot "
                "be read. Put every part in a group, and save with Mesh.SaveAll = 0."
            ) from None
        detail = str(error)[:100] or type(error).__name__
        raise InputError(f"{path}: the mesh is damaged ({detail}). {_SAVE_AGAIN}.") from None


def _check_frame(path: Path, content: bytes) -> tuple[str, bool, int]:
    """Refuse all but a whole file of a known format. Gives the three fields of its header."""
    header = re.search(rb"\$MeshFormat\s+([\d.]+) +([01]) +([48])\s", content)
    if not header:
        raise InputError(f"{path}: this is not a Gmsh mesh: it has no $MeshFormat. {_SAVE_AGAIN}.")
    if (version := header[1].decode()) not in ("2.2", "4.1"):
        raise InputError(f"{path}: Gmsh format {version} is not supported. {_SAVE_AGAIN}.")
    if b"\n$EndElements" not in content:
        raise InputError(
            f"{path}: the file is cut short, or holds no mesh: it has no $EndElements. "
            "Copy it again, or mesh the part and save it."
        )
    if b"\n$PartitionedEntities" in content:
        raise InputError(f"{path}: the mesh is partitioned. Save it from Gmsh without partitions.")
    return version, header[2] == b"1", int(header[3])


def _members(raw: Any, entities: dict[Tagged, set[int]] | None, dim: int, tag: int) -> Array:
    """The nodes of the elements in one physical group, a row for each element."""
    # An element carries its group in format 2.2, and its entity in 4.1.
    if entities is None:
        labels, wanted = raw.cell_data.get("gmsh:physical", []), [tag]
    else:
        labels = raw.cell_data["gmsh:geometrical"]
        wanted = [entity for (d, entity), tags in entities.items() if d == dim and tag in tags]
    rows = [
        corners(block)[np.isin(label, wanted)]
        for block, label in zip(raw.cells, labels, strict=False)
        if block.dim == dim
    ]
    return np.vstack([np.empty((0, dim + 1), dtype=int), *rows])


def _section(content: bytes, name: str) -> bytes:
    found = re.search(rf"\${name}\r?\n(.*?)\$End{name}".encode(), content, re.DOTALL)
    return found[1] if found else b""


def _names(section: bytes) -> dict[Tagged, str]:
    lines = re.findall(r'^ *(\d) +(\d+) +"?(.*?)"?\s*$', section.decode(), re.MULTILINE)
    return {(int(dim), int(tag)): name for dim, tag, name in lines}


def _entities(section: bytes, is_binary: bool, size_bytes: int) -> dict[Tagged, set[int]]:
    """The physical tags of each entity, from the $Entities section of format 4.1."""
    stream, words = io.BytesIO(section), iter(section.split())
    size = "Q" if size_bytes == 8 else "I"

    def take(code: str, count: int) -> list[int]:
        if is_binary:
            layout = struct.Struct(f"={count}{code}")
            return list(layout.unpack(stream.read(layout.size)))
        return [int(float(next(words))) for _ in range(count)]

    entities = {}
    for dim, count in enumerate(take(size, 4) if section else []):
        for _ in range(count):
            [entity] = take("i", 1)
            take("d", 6 if dim else 3)  # its bounding box
            # A minus sign only reverses the orientation.
            entities[dim, entity] = {abs(tag) for tag in take("i", *take(size, 1))}
            if dim:
                take("i", *take(size, 1))  # the entities that bound it
    return entities

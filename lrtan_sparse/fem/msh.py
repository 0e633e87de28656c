"""Gmsh's .msh files, formats 2.2 and 4.1, ASCII or binary.

meshio reads the nodes and elements. The physical groups are read here, because meshio loses a
name that is used in two dimensions, and the members that are in a group with reversed orientation.
"""

import contextlib
import io
import re
import struct
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.contents import Contents
from lrtan_sparse.fem.meshio_blocks import by_label, contents_of
from lrtan_sparse.model import Array

# Gmsh numbers entities and physical groups anew in each dimension, so both go by (dimension, tag).
Tagged = tuple[int, int]

_SAVE_AGAIN = "Save it from Gmsh in format 4.1 or 2.2"


def read_msh(path: Path, content: bytes) -> Contents:
    """Groups of the top two dimensions are regions and boundaries, by name or else by number."""
    raw, tags, names, entities = _parse(path, _without_comments(content))
    contents = contents_of(path, raw)
    contents.labels, dimensions = tags, contents.dimensions
    top = int(dimensions.max(initial=0))
    # An element carries its group in format 2.2, and its entity in 4.1.
    if labels := raw.cell_data.get("gmsh:physical" if entities is None else "gmsh:geometrical"):
        labels = np.concatenate(labels)
        if labels.shape != dimensions.shape:
            raise InputError(f"{path}: only some of its elements have tags. {_SAVE_AGAIN}.")
        for dim, groups in (top, contents.regions), (top - 1, contents.boundaries):
            numbers = np.flatnonzero(dimensions == dim)
            groups |= _groups(dim, by_label(labels[numbers], numbers), names, entities)
    return contents


def _groups(
    dim: int,
    labelled: dict[int, Array],
    names: dict[Tagged, str],
    entities: dict[Tagged, set[int]] | None,
) -> dict[str, Array]:
    """The elements of each physical group of one dimension. Tag 0 stands for no group."""
    members = {name: [np.empty(0, dtype=int)] for (d, _), name in names.items() if d == dim}
    taken = set(members)
    for label, numbers in labelled.items():
        tags = {abs(label)} if entities is None else entities.get((dim, label), set())
        for tag in sorted(tags - {0}):
            number = f"#{tag}" if str(tag) in taken else str(tag)
            members.setdefault(names.get((dim, tag), number), []).append(numbers)
    return {name: np.concatenate(parts) for name, parts in members.items()}


def _without_comments(content: bytes) -> bytes:
    """A comment may stand before any section, and may hold anything, even a section's title."""
    kept, start = [], 0
    for mark in re.finditer(rb"\$(End)?Comments[ \t\r]*(\n|\Z)", content):
        if not mark[1] and start >= 0:
            kept.append(content[start : mark.start()])
            start = -1
        elif mark[1] and start < 0:
            start = mark.end()
    return b"".join([*kept, content[start:] if start >= 0 else b""]).lstrip()


def _parse(
    path: Path, content: bytes
) -> tuple[Any, Array, dict[Tagged, str], dict[Tagged, set[int]] | None]:
    """meshio's mesh, its nodes' tags, the groups' names, and in format 4.1 each entity's groups."""
    version, is_binary, size_bytes = _check_frame(path, content)

    # Unlike meshio.read, the Gmsh reader never exits. It does print, and raises all sorts.
    try:
        with (
            contextlib.redirect_stderr(io.StringIO()) as printed,
            warnings.catch_warnings(action="ignore"),
            _as_file(path, content) as file,
        ):
            raw = meshio.gmsh.read(file)
        if "not closed" in printed.getvalue():
            raise ValueError("a section is not closed")
        names = _names(_section(content, "PhysicalNames"))
        tags = _node_tags(_section(content, "Nodes"), version, is_binary, size_bytes)
        if len(tags) != len(raw.points):
            raise ValueError("its nodes are not as many as their tags")
        if version == "2.2":
            return raw, tags, names, None
        return raw, tags, names, _entities(_section(content, "Entities"), is_binary, size_bytes)
    except Exception as error:
        if "gmsh:physical" in str(error):
            raise InputError(
                f"{path}: some elements are in a physical group and some in none, which cannot "
                "be read. Put every part in a group, and save with Mesh.SaveAll = 0."
            ) from None
        detail = str(error)[:100] or type(error).__name__
        raise InputError(f"{path}: the mesh is damaged ({detail}). {_SAVE_AGAIN}.") from None


@contextlib.contextmanager
def _as_file(path: Path, content: bytes) -> Iterator[Path]:
    """meshio reads only from a file, so it gets a copy if anything was cut out."""
    if path.stat().st_size == len(content):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.msh").write_bytes(content)
        yield copy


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


def _section(content: bytes, name: str) -> bytes:
    start = re.search(rf"\${name}\r?\n".encode(), content)
    end = content.find(f"$End{name}".encode(), start.end()) if start else -1
    return content[start.end() : end] if start and end >= 0 else b""


def _node_tags(section: bytes, version: str, is_binary: bool, size_bytes: int) -> Array:
    """In the order of the file, which meshio keeps for the points while it drops their tags."""
    if version == "2.2" and is_binary:
        count, _, data = section.partition(b"\n")
        return np.frombuffer(data, "i4, 3f8", int(count))["f0"].astype(np.int64)
    numbers, place = np.empty(0) if is_binary else np.fromstring(section, sep=" "), 0
    if version == "2.2":
        return numbers[1::4].astype(np.int64)

    def take(kind: str, count: int) -> Array:
        nonlocal place
        part = np.frombuffer(section, kind, count, place) if is_binary else numbers[place:][:count]
        place += part.nbytes if is_binary else count
        return part

    size, tags = f"u{size_bytes}", [np.empty(0, np.int64)]
    for _ in range(int(take(size, 4)[0])):
        take("i4", 3)  # the entity
        tags.append(take(size, int(take(size, 1)[0])).astype(np.int64))
        take("f8", 3 * len(tags[-1]))
    return np.concatenate(tags)


def _names(section: bytes) -> dict[Tagged, str]:
    lines = re.findall(r'^ *(\d) +(\d+) +"?(.*?)"?\s*$', section.decode(), re.MULTILINE)
    return {(int(dim), int(tag)): name for dim, tag, name in lines if name}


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

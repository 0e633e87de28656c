"""Meshes of parts that are made of boxes, as hexahedra in Abaqus's format. Only NumPy is needed."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path

import numpy as np

Box = tuple[tuple[float, float], ...]  # its ends along x, y and z, in millimetres

# The order in which Abaqus lists the corners of a hexahedron.
CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def grid_lines(ends: Sequence[float], size: float) -> np.ndarray:
    """Lines through all ends, at most `size` apart."""
    spans = pairwise(sorted(set(ends)))
    return np.unique([x for a, b in spans for x in np.linspace(a, b, -int((a - b) // size) + 1)])


def write_boxes(
    path: Path,
    boxes: Sequence[tuple[str, Box]],
    size: tuple[float, float, float],
    surfaces: Mapping[str, tuple[str, float]] | None = None,
    script: str = "",
) -> None:
    """Write the boxes as named regions, in metres. A later box replaces what it overlaps.

    `size` is the longest edge along each axis. A surface is given as ("top", z) or ("bottom", z),
    for the outer faces of the cells at that height.
    """
    lines = [grid_lines([x for _, box in boxes for x in box[k]], size[k]) for k in range(3)]
    nodes: dict[tuple[int, ...], int] = {}
    cells, regions = [], {name: [] for name, _ in boxes}
    faces, filled = {name: [] for name in surfaces or {}}, set()
    for cell in product(*(range(len(line) - 1) for line in lines)):
        middle = [line[i : i + 2].mean() for line, i in zip(lines, cell, strict=True)]
        inside = [
            name for name, box in boxes if all(box[k][0] < middle[k] < box[k][1] for k in range(3))
        ]
        if not inside:
            continue
        cells.append([nodes.setdefault(tuple(np.add(cell, c)), len(nodes) + 1) for c in CORNERS])
        regions[inside[-1]].append(len(cells))
        filled.add(cell)
        for name, (side, height) in (surfaces or {}).items():
            if np.isclose(lines[2][cell[2] + (side == "top")], height):
                beyond = (*cell[:2], cell[2] + (1 if side == "top" else -1))
                faces[name].append((beyond, f"{len(cells)},{'S2' if side == 'top' else 'S1'}"))

    text = [f"** Made by {script or path.stem + '.py'}. In metres.", "*NODE"]
    for index, number in nodes.items():
        text.append(f"{number}," + ",".join(f"{lines[k][index[k]] / 1e3:.9g}" for k in range(3)))
    text.append("*ELEMENT,TYPE=C3D8")
    text += [",".join(map(str, [k, *cell])) for k, cell in enumerate(cells, 1)]
    for name, members in regions.items():
        text.append(f"*ELSET,ELSET={name}")
        text += [",".join(map(str, members[k : k + 16])) for k in range(0, len(members), 16)]
    for name, members in faces.items():
        text += [f"*SURFACE,NAME={name}", *(face for at, face in members if at not in filled)]
    path.write_text("\n".join(text) + "\n")

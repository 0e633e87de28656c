"""A mesh file of any format that meshio reads. Gmsh's own format goes to `msh.py`."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.blocks import corners, dimension_of
from lrtan_sparse.fem.mesh import Mesh
from lrtan_sparse.fem.msh import read_msh
from lrtan_sparse.model import Array

# Integer cell data with more values than this numbers the cells, rather than grouping them.
_MOST_GROUPS = 1000


def read_mesh(path: Path) -> Mesh:
    """The mesh in a file. Its named groups of the top two dimensions are regions and boundaries."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: the mesh cannot be opened: {error.strerror}. "
            "Check the key 'mesh'; a relative path starts from the config's folder."
        ) from None
    if not (content := content.lstrip()):
        raise InputError(f"{path}: the file is empty. Save the mesh again.")
    is_fluent = content.startswith(b"(")  # it has the suffix .msh too
    if content.startswith(b"$") or (path.suffix.lower() == ".msh" and not is_fluent):
        return read_msh(path, content)

    if path.suffix.lower() == ".inp":
        _check_abaqus(path, content)
    raw = _parse(path)
    dimension = dimension_of(path, raw)
    groups: dict[int, dict[str, Array]] = {dimension: {}, dimension - 1: {}}
    for name, members in [*_numbered(raw), *_sets(path, raw)]:
        for dim, named in groups.items():
            rows = [
                corners(block)[chosen]
                for block, chosen in zip(raw.cells, members, strict=True)
                if block.dim == dim and len(chosen)
            ]
            if rows:
                named[name] = np.vstack(rows)
    cells = np.vstack([corners(block) for block in raw.cells if block.dim == dimension])
    regions = groups[dimension] or {"all": cells}
    return Mesh(path, raw.points.astype(float), cells, regions, groups[dimension - 1])


def _check_abaqus(path: Path, content: bytes) -> None:
    """Refuse the layouts in which meshio silently mixes up nodes or sets."""
    lines = re.findall(rb"^\s*\*(NODE|ELEMENT) *(?:,(.*))?\r?$", content.upper(), re.MULTILINE)
    is_named = [b"ELSET" in options for keyword, options in lines if keyword == b"ELEMENT"]
    if len(lines) - len(is_named) > 1:
        remedy = "Put all nodes in one *NODE section"
    elif is_named != sorted(is_named, reverse=True):
        remedy = "Give ELSET on every *ELEMENT line or on none"
    elif re.search(rb'^\s*\*ELSET.*\n\s*[A-Z_"]', content.upper(), re.MULTILINE):
        remedy = "List the elements of each *ELSET by number, not by the names of other sets"
    else:
        return
    raise InputError(f"{path}: meshio would misread this file. {remedy}.")


def _parse(path: Path) -> Any:
    # When it fails, meshio.read prints and exits, or raises all sorts.
    printed = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            return meshio.read(path)
    except ImportError as error:
        raise InputError(
            f"{path}: meshio needs the package {error.name} for this format. "
            "Install it, or convert the mesh to .msh or .vtu."
        ) from None
    except (Exception, SystemExit) as error:
        reason = printed.getvalue() if isinstance(error, SystemExit) else str(error)
        raise InputError(
            f"{path}: meshio cannot read this mesh ({' '.join(reason.split())[:200] or 'damaged'})."
            " Check that its suffix names its format, such as .msh, .vtu, .inp or .mesh."
        ) from None


def _sets(path: Path, raw: Any) -> Iterator[tuple[str, list[Array]]]:
    """Each cell set's name, and its members in each block."""
    for name, parts in raw.cell_sets.items():
        members = [np.array([] if part is None else part, dtype=int) for part in parts]
        # A set does not list the blocks that come after it in the file.
        members += [np.empty(0, dtype=int)] * (len(raw.cells) - len(members))
        if len(members) > len(raw.cells) or any(
            chosen.ndim != 1 or ((chosen < 0) | (chosen >= len(block))).any()
            for chosen, block in zip(members, raw.cells, strict=True)
        ):
            raise InputError(
                f"{path}: meshio cannot match the set '{name}' to the cells. "
                "Convert the mesh to .msh."
            )
        yield name, members


def _numbered(raw: Any) -> Iterator[tuple[str, list[Array]]]:
    """Likewise for each value of integer cell data. Among several arrays it is ARRAY=VALUE."""
    arrays = {
        key: parts
        for key, parts in raw.cell_data.items()
        if all(part.dtype.kind in "iu" and part.size == len(part) for part in parts)
    }
    for key, parts in arrays.items():
        values = np.unique(np.concatenate([part.ravel() for part in parts]))
        for value in values if len(values) <= _MOST_GROUPS else ():
            name = f"{key}={value}" if len(arrays) > 1 else str(value)
            yield name, [np.flatnonzero(part == value) for part in parts]

"""MAT-files of version 7.3, which are HDF5 files, and those that PETSc writes in their likeness.

Nothing outside the file is opened: no link is followed, and no filter is loaded as a plug-in.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats.entries import by_columns
from lrtan_sparse.formats.kinds import DEEPEST, MATRIX, OBJECT, STRUCT, not_a_matrix
from lrtan_sparse.formats.memory import check_room
from lrtan_sparse.formats.packing import head, opened
from lrtan_sparse.formats.parts import Part, Share, check_range, columns_part
from lrtan_sparse.model import Array
from lrtan_sparse.parameters import SQUARE
from lrtan_sparse.progress import warn

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NUMERIC = {"", "double", "single", "logical"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_OTHERS = {"char": "text", "cell": "a cell array", "function_handle": "a function"}
_BUILT_IN_FILTERS = {1, 2, 3, 32000}  # deflate, shuffle, checksum, and h5py's LZF
_LINK = "a link to another place"


def recognises(head: bytes) -> bool:
    return head.startswith((b"MATLAB 7.3", _SIGNATURE)) or head[512:520] == _SIGNATURE


def names(path: Path) -> list[str]:
    with _root(path) as root:
        return _members(root)


def kinds(path: Path) -> dict[str, str]:
    """What each variable is, with the fields of structs as in `sys.A`."""
    with _root(path) as root:
        return dict(_walk(root, "", set()))


def shapes(path: Path, scope: str) -> dict[str, tuple[int, ...]]:
    with _root(path) as group:
        for part in scope.split(".")[:-1]:
            group = _member(group, part)
        items = {scope + name: _member(group, name) for name in _members(group)}
        return {key: _shape(path, item) for key, item in items.items() if _kind(item) == MATRIX}


def read(path: Path, name: str) -> Any:
    with _root(path) as root:
        item = _matrix(root, name)
        if "MATLAB_sparse" in item.attrs:
            return _sparse(name, item)
        M = _numbers(name, item)
        if _attribute(item, "MATLAB_empty"):  # then the numbers are its size
            shape = tuple(map(int, M.flat))
            if math.prod(shape):
                raise ValueError(f"{name} is marked as empty, but has a size")
            return np.zeros(shape)
        if _is_by_columns(path, item):
            return M.T
    if _is_square(name):
        warn(
            "%s: %s is not marked as MATLAB's, so it is read row by row, as h5py writes it. "
            "From Julia or Fortran, that is its transpose.",
            *(path, name),
        )
    return M


def read_part(path: Path, name: str, share: Share) -> Part | None:
    with _root(path) as root:
        item = _matrix(root, name)
        shape = _shape(path, item)
        if "MATLAB_sparse" in item.attrs:
            lists = [_member(item, key) for key in ("jc", "ir", "data") if key in _members(item)]
            if len(lists) < 3 or any(len(_shape(path, one)) != 1 for one in lists):
                return None
            starts, rows, values = (partial(_numbers, name, one) for one in lists)
            return columns_part(shape, starts, rows, values, share)
        is_by_columns = _is_by_columns(path, item)
        if len(shape) not in (1, 2) or 0 in shape or (_is_square(name) and not is_by_columns):
            return None
        if _attribute(item, "complex") and item.shape[-1] != 2:
            return None
        own = _numbers(name, item, share.of(item.shape[0]))
        return Part(shape, own.ravel(), "F" if is_by_columns else "C")


def _matrix(item: Any, name: str) -> Any:
    for part in [name] if name in _members(item) else name.split("."):
        item = _member(item, part)
    if (kind := _kind(item)) != MATRIX:
        raise not_a_matrix(name, kind)
    return item


def _is_square(name: str) -> bool:
    return name.rpartition(".")[2].upper() in map(str.upper, SQUARE)


def _is_by_columns(path: Path, item: Any) -> bool:
    return "MATLAB_class" in item.attrs or head(path).startswith(b"MATLAB")


def _shape(path: Path, item: Any) -> tuple[int, ...]:
    if "MATLAB_sparse" in item.attrs:
        return int(_attribute(item, "MATLAB_sparse")), _member(item, "jc").size - 1
    if _attribute(item, "MATLAB_empty"):
        return 0, 0
    shape = item.shape[:-1] if _attribute(item, "complex") else item.shape
    return shape[::-1] if _is_by_columns(path, item) else shape


@contextmanager
def _root(path: Path) -> Iterator[Any]:
    import h5py  # slow to import, and seldom needed

    with opened(path) as file:
        try:
            with h5py.File(file, "r") as root:
                yield root
        except (InputError, MemoryError):
            raise
        except Exception as error:  # h5py maps the library's errors to many kinds
            raise ValueError(str(error).strip("'\".")) from None


def _members(group: Any) -> list[str]:
    return [name for name in group if isinstance(name, str) and not name.startswith("#")]


def _member(group: Any, name: str) -> Any:
    """The group or dataset of this name, or None for a link."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _walk(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, str]]:
    seen.add(group.id)
    for name in _members(group):
        item = _member(group, name)
        yield prefix + name, (kind := _kind(item))
        if kind == STRUCT and item.id not in seen and prefix.count(".") < DEEPEST:
            yield from _walk(item, f"{prefix}{name}.", seen)


def _attribute(item: Any, name: str) -> Any:
    value = np.ravel(item.attrs[name])[0].item() if name in item.attrs else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _kind(item: Any) -> str:
    if item is None:
        return _LINK
    label, is_group = _attribute(item, "MATLAB_class"), not hasattr(item, "dtype")
    if label == "struct" or (is_group and not label and "MATLAB_sparse" not in item.attrs):
        return STRUCT if is_group else "an empty struct"
    if label not in _NUMERIC:
        return _OTHERS.get(label, OBJECT)
    if is_group or item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"):
        return MATRIX
    return "text" if item.dtype.kind == "S" else "an array of other things"


def _sparse(name: str, group: Any) -> Any:
    """A matrix of zeros has neither `ir` nor `data`."""
    values, rows, starts = (
        _numbers(name, _member(group, part)).ravel() if part in _members(group) else np.zeros(0)
        for part in ("data", "ir", "jc")
    )
    if not len(starts):
        raise ValueError(f"{name} has no columns")
    shape = int(_attribute(group, "MATLAB_sparse")), len(starts) - 1
    return by_columns(name, values, rows, starts, shape)


def _numbers(name: str, dataset: Any, wanted: range | None = None) -> Array:
    """All, or a range along the first axis."""
    if (kind := _kind(dataset)) != MATRIX:
        raise not_a_matrix(name, kind)
    if dataset.external or dataset.is_virtual:
        raise InputError(f"the numbers of {name} lie in other files. Save them in this one.")
    storage = dataset.id.get_create_plist()
    if {storage.get_filter(k)[0] for k in range(storage.get_nfilters())} - _BUILT_IN_FILTERS:
        raise InputError(f"{name} is compressed by a plug-in. Save it with gzip, or uncompressed.")
    size, stored = math.prod(dataset.shape) * dataset.dtype.itemsize, dataset.id.get_storage_size()
    if size > 2**24 + 2000 * stored:  # deflate packs at most 1032 bytes into one
        raise ValueError(f"{name} claims {size} bytes, but {stored} are stored")
    if wanted is not None:
        check_range(wanted, len(dataset))
        size = size * len(wanted) // max(len(dataset), 1)
    check_room(2 * size, f"the variable {name}")
    M = np.asarray(dataset[() if wanted is None else slice(wanted.start, wanted.stop)])
    if M.dtype.names:
        return M["real"] + 1j * M["imag"]
    if _attribute(dataset, "complex") and M.shape[-1:] == (2,):  # as PETSc writes it
        return M[..., 0] + 1j * M[..., 1]
    return M

"""What numpy.save, numpy.savez and scipy.sparse.save_npz write. No pickle is ever loaded."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats.entries import check_starts
from lrtan_sparse.formats.memory import check_room
from lrtan_sparse.formats.packing import head, opened
from lrtan_sparse.formats.parts import (
    Part,
    Share,
    check_range,
    columns_part,
    dense_part,
    entries_part,
)
from lrtan_sparse.model import Array

_ARRAY, _ARCHIVE = b"\x93NUMPY", b"PK\3\4"
_SPARSE = {"format", "shape", "data"}
_PIECE = 2**20  # bytes


def recognises(head: bytes) -> bool:
    return head.startswith((_ARRAY, _ARCHIVE))


def names(path: Path) -> list[str]:
    if head(path).startswith(_ARRAY):
        return [""]
    with _reading(path) as file:
        found = _members(zipfile.ZipFile(file))
    return [""] if found.keys() >= _SPARSE else list(found)


def shapes(path: Path, scope: str) -> dict[str, tuple[int, ...]]:
    with _reading(path) as file:
        archive = zipfile.ZipFile(file)
        headers = {key: _header(archive.open(one)) for key, one in _members(archive).items()}
    return {key: shape for key, (shape, _, dtype) in headers.items() if dtype.kind in "biufc"}


def read(path: Path, name: str) -> Any:
    with _reading(path) as file:
        if file.read(len(_ARRAY)) == _ARRAY:
            return _Stored(name, file, file.seek(0, 2)).whole()
        archive = zipfile.ZipFile(file)
        members = _members(archive)
        arrays = {
            key: _Stored(key, archive.open(member), member.file_size).whole()
            for key, member in members.items()
            if key == name or members.keys() >= _SPARSE
        }
        return _sparse(file, arrays) if members.keys() >= _SPARSE else arrays[name]


def read_part(path: Path, name: str, share: Share) -> Part | None:
    with _reading(path) as file:
        if file.read(len(_ARRAY)) == _ARRAY:
            return _Stored(name, file, file.seek(0, 2)).part(share)
        archive = zipfile.ZipFile(file)
        members = _members(archive)
        stored = {
            key: _Stored(key, archive.open(member), member.file_size)
            for key, member in members.items()
            if key == name or members.keys() >= _SPARSE
        }
        return (
            _sparse_part(stored, share) if members.keys() >= _SPARSE else stored[name].part(share)
        )


class _Stored:
    """An array in a file or in an archive, of which only the header has been read."""

    def __init__(self, name: str, file: IO[bytes], size: int) -> None:
        file.seek(0)
        self.shape, self._is_by_columns, self.dtype = _header(file)
        self._name, self._file, self._start = name, file, file.tell()
        if self.dtype.hasobject:
            raise InputError(
                f"{name} is a pickled Python object, which could run code and is never loaded. "
                "Save a sparse matrix with scipy.sparse.save_npz, or all with scipy.io.savemat."
            )
        self.count = math.prod(self.shape)
        claimed, left = self.count * self.dtype.itemsize, size - self._start
        if claimed != left:
            raise ValueError(
                f"{name} has the shape {self.shape} and {claimed} bytes, but {left} follow"
            )

    def whole(self) -> Array:
        check_room(2 * self.count * self.dtype.itemsize, self._name)
        self._file.seek(0)
        return npy.read_array(self._file, allow_pickle=False)

    def part(self, share: Share) -> Part | None:
        order: Any = "F" if self._is_by_columns else "C"
        is_numeric = self.dtype.kind in "biufc"
        return dense_part(self.shape, order, self.numbers, share) if is_numeric else None

    def numbers(self, wanted: range) -> Array:
        """Call this once. In an archive the rest is read and dropped, for the checksum's sake."""
        check_range(wanted, self.count)
        check_room(2 * len(wanted) * self.dtype.itemsize, self._name)
        found, file = np.empty(len(wanted), self.dtype), self._file
        before, is_archived = wanted.start * found.itemsize, isinstance(file, zipfile.ZipExtFile)
        if not is_archived:
            file.seek(self._start + before)
        for done in range(0, before * is_archived, _PIECE):
            file.read(min(_PIECE, before - done))
        for done in range(0, found.nbytes, _PIECE):
            room = found.view(np.uint8)[done : done + _PIECE]
            room.data[:] = file.read(len(room))
        while is_archived and file.read(_PIECE):
            pass
        return found


def _sparse_part(stored: dict[str, _Stored], share: Share) -> Part | None:
    """Of the formats CSR, CSC and COO, as SciPy writes them."""
    small = {
        key: stored.pop(key).whole() for key in ("format", "shape", "_is_array") if key in stored
    }
    kind, shape, values = small["format"].item(), tuple(small["shape"].tolist()), stored["data"]
    is_plain = len(shape) == 2 and small["shape"].dtype.kind == "i" and values.dtype.kind in "biufc"
    if not is_plain or any(len(one.shape) != 1 for one in stored.values()):
        return None
    indices = {key: one for key, one in stored.items() if one.dtype.kind == "i" and key != "data"}
    if len(stored) != 3 or len(indices) != 2:
        return None
    if kind == b"coo" and all(one.count == values.count for one in indices.values()):
        lists = (stored[key].numbers(share.of(values.count)) for key in ("row", "col", "data"))
        return entries_part(shape, [tuple(lists)])
    shape = shape if kind == b"csc" else shape[::-1]
    if kind not in (b"csr", b"csc") or indices["indptr"].count != shape[1] + 1:
        return None
    starts, places = indices["indptr"].numbers, indices["indices"].numbers
    part = columns_part(shape, starts, places, values.numbers, share)
    part.announced = max(values.count, indices["indices"].count)
    return part if kind == b"csc" else part.transposed()


@contextmanager
def _reading(path: Path) -> Iterator[IO[bytes]]:
    with opened(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            yield file
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib and the parser of headers raise many kinds
            raise ValueError(str(error).partition("\n")[0].rstrip(".")[:200]) from None


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    members = archive.infolist()
    if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
        raise InputError("this is a spreadsheet or another office document. Save it as CSV.")
    if not all(member.filename.endswith(".npy") for member in members):
        raise InputError("this zip archive holds other files than NumPy's. Unpack it first.")
    for member in members:
        # Opening holds the directory, which has no checksum, against the member's own header.
        archive.open(member).close()
        if member.comment:  # where a damaged length hides the members that follow
            raise ValueError(f"its directory is broken after {member.filename}")
    return {member.filename.removesuffix(".npy"): member for member in members}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    return header(file)


def _sparse(file: IO[bytes], arrays: dict[str, Array]) -> Any:
    for key in arrays.keys() & {"indices", "indptr", "row", "col", "coords", "offsets"}:
        if arrays[key].dtype.kind not in "iu":
            raise ValueError(f"its array '{key}' does not hold whole numbers")
    if "indptr" in arrays:
        check_starts("the matrix", arrays["indptr"], len(arrays["data"]))
    file.seek(0)
    M = sp.load_npz(file)
    if hasattr(M, "check_format"):
        M.check_format(full_check=True)
    return M

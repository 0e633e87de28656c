"""MAT-files of version 5, which MATLAB's `save` writes with -v6 and -v7.

SciPy's reader trusts the type codes in a file, so that one damaged byte can crash the process.
This one follows MathWorks' "MAT-File Format" for dense and sparse matrices, and skips the rest.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array

_HEADER = 128
_ENOUGH_FOR_A_NAME = 4096

# Types of data elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 16: "u1"}
_DOUBLE, _VARIABLE, _COMPRESSED = 9, 14, 15

# Classes and flags of variables.
_SPARSE, _DENSE, _OPAQUE = 5, range(6, 16), 17
_OTHERS = {1: "a cell array", 2: "a struct", 4: "text", 16: "a function"}
_LOGICAL, _COMPLEX = 0x200, 0x800


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI")


def names(path: Path) -> list[str]:
    with path.open("rb") as file:
        return [name for name, _ in _directory(file, _byte_order(file)) if name]


def read(path: Path, name: str) -> Any:
    with path.open("rb") as file:
        order = _byte_order(file)
        # As in MATLAB, the last variable of a name counts.
        file.seek(dict(_directory(file, order))[name])
        return _Variable(file, order, whole=True).matrix()


def _byte_order(file: BinaryIO) -> str:
    return "<" if file.read(_HEADER).endswith(b"IM") else ">"


def _directory(file: BinaryIO, order: str) -> Iterator[tuple[str, int]]:
    """The name and position of each variable."""
    position, end = _HEADER, file.seek(0, 2)
    while position < end:
        file.seek(position)
        size = struct.unpack(order + "4xI", file.read(8).ljust(8))[0]
        if position + 8 + size > end:
            raise ValueError(f"it ends after {end} bytes, within a variable")
        file.seek(position)
        yield _Variable(file, order, whole=False).name, position
        position += 8 + size


class _Variable:
    """The variable at the file's position, which is a row of data elements."""

    def __init__(self, file: BinaryIO, order: str, whole: bool) -> None:
        kind, size = struct.unpack(order + "II", file.read(8))
        data = memoryview(file.read(size if whole else min(size, _ENOUGH_FOR_A_NAME)))
        if kind == _COMPRESSED:
            data = memoryview(_inflate(data, whole))
            kind, data = int(np.frombuffer(data, order + "u4", 1)[0]), data[8:]
        if kind != _VARIABLE:
            raise ValueError(f"a variable has the unknown type {kind}")
        self._rest, self._order = data, order
        self._flags = int.from_bytes(self._element()[1][:4], "little" if order == "<" else "big")
        self._class = self._flags & 0xFF
        self._shape = () if self._class == _OPAQUE else tuple(self._integers().tolist())
        self.name = bytes(self._element()[1]).decode("ascii")

    def matrix(self) -> Any:
        if self._class == _SPARSE:
            return self._sparse()
        if self._class not in _DENSE:
            raise InputError(
                f"the variable {self.name} is {_OTHERS.get(self._class, 'an object')}, not a "
                "matrix of numbers. Save each matrix as a variable of its own."
            )
        return self._values().reshape(self._shape, order="F")

    def _sparse(self) -> Any:
        rows, starts = self._integers(), self._integers()
        if len(self._shape) != 2 or len(starts) != self._shape[1] + 1:
            raise ValueError(f"the columns of {self.name} do not fit its size")
        # The file may hold spare room beyond the entries.
        rows = rows[: starts[-1]]
        if starts[0] or (np.diff(starts) < 0).any() or len(rows) != starts[-1]:
            raise ValueError(f"the columns of {self.name} are out of order")
        if (rows >= self._shape[0]).any():
            raise ValueError(f"{self.name} has an entry outside its {self._shape[0]} rows")
        if self._flags & _LOGICAL:
            kind, data = self._element()
            # MATLAB writes one byte for each entry, but labels them as doubles.
            are_doubles = kind == _DOUBLE and len(data) >= 8 * len(rows)
            values = np.frombuffer(data, self._order + "f8" if are_doubles else "u1")
        else:
            values = self._values()
        return sp.csc_array((values[: len(rows)], rows, starts), self._shape)

    def _values(self) -> Array:
        real = self._numbers()
        if not self._flags & _COMPLEX:
            return real
        values = real.astype(complex)
        values.imag = self._numbers().reshape(real.shape)
        return values

    def _integers(self) -> Array:
        numbers = self._numbers()
        if numbers.dtype.kind == "f" or (numbers < 0).any():
            raise ValueError("a size or an index is not a natural number")
        return numbers.astype(np.int32 if numbers.max(initial=0) < 2**31 else np.int64)

    def _numbers(self) -> Array:
        kind, data = self._element()
        if kind not in _NUMBERS:
            raise ValueError(f"some numbers have the unknown type {kind}")
        return np.frombuffer(data, self._order + _NUMBERS[kind])

    def _element(self) -> tuple[int, memoryview]:
        if len(self._rest) < 8:
            raise ValueError("a variable ends too early")
        kind, size = struct.unpack_from(self._order + "II", self._rest)
        if kind >> 16:  # up to 4 bytes of data fit into the tag itself
            kind, size, room, end = kind & 0xFFFF, kind >> 16, self._rest[4:8], 8
        else:
            room, end = self._rest[8:], 8 + size + -size % 8
        if size > len(room):
            raise ValueError("a variable ends too early")
        self._rest = self._rest[end:]
        return kind, room[:size]


def _inflate(data: memoryview, whole: bool) -> bytes:
    try:
        if whole:  # this also verifies the checksum
            return zlib.decompress(data)
        return zlib.decompressobj().decompress(data, _ENOUGH_FOR_A_NAME)
    except zlib.error:
        raise ValueError("a compressed variable cannot be unpacked") from None

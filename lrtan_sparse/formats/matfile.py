"""MAT-files of version 5, which MATLAB's `save` writes with -v6 and -v7.

SciPy's reader trusts the type codes in a file, so that one damaged byte can crash the process.
This one follows MathWorks' "MAT-File Format" for matrices and structs, and skips the rest.
"""

import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lrtan_sparse.formats.entries import by_columns
from lrtan_sparse.formats.kinds import DEEPEST, MATRIX, OBJECT, STRUCT, not_a_matrix
from lrtan_sparse.formats.memory import check_room
from lrtan_sparse.formats.packing import opened
from lrtan_sparse.formats.parts import Part, Reader, Share, columns_part, dense_part
from lrtan_sparse.formats.spans import Deflated, Span, Stream
from lrtan_sparse.model import Array

_HEADER = 128
_ENOUGH_FOR_A_NAME = 4096

# Types of data elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 16: "u1"}
_DOUBLE, _VARIABLE, _COMPRESSED = 9, 14, 15

# Classes and flags of variables.
_STRUCT, _SPARSE, _DENSE, _OPAQUE = 2, 5, range(6, 16), 17
_OTHERS = {1: "a cell array", 2: "an array of structs", 4: "text", 16: "a function"}
_LOGICAL, _COMPLEX = 0x200, 0x800

_List = tuple[int, Callable[[range | None], Array]]  # its length, and a reader of some or all


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI")


def names(path: Path) -> list[str]:
    with opened(path) as file:
        return [name for name, _ in _directory(file, _byte_order(file)) if name]


def kinds(path: Path) -> dict[str, str]:
    """What each variable is, with the fields of structs as in `sys.A`."""
    found: dict[str, str] = {}
    with opened(path) as file:
        order = _byte_order(file)
        for name, position in dict(_directory(file, order)).items():
            is_struct = _head(file, position, order).kind == STRUCT
            with _at(file, position, order, verified=is_struct) as variable:
                found |= {key: one.kind for key, one in variable.tree(name) if name}
    return found


def shapes(path: Path, scope: str) -> dict[str, tuple[int, ...]]:
    """Only the struct of the scope is unpacked."""
    found: dict[str, _Variable] = {}
    with opened(path) as file:
        order = _byte_order(file)
        for name, position in dict(_directory(file, order)).items():
            if scope.startswith(name + "."):
                with _at(file, position, order, verified=True) as variable:
                    tree = list(variable.tree(name))
                found |= {key: one for key, one in tree if key.rpartition(".")[0] + "." == scope}
            elif name and not scope:
                found[name] = _head(file, position, order)
    return {key: one.shape for key, one in found.items() if one.kind == MATRIX}


def read(path: Path, name: str) -> Any:
    with _named(path, name, verified=True) as variable:
        return variable.matrix()


def read_part(path: Path, name: str, share: Share) -> Part | None:
    """Of a compressed variable, each rank unpacks what comes before its part, and drops it."""
    with _named(path, name, verified=share.is_last) as variable:
        return variable.part(share)


@contextmanager
def _named(path: Path, name: str, verified: bool) -> Iterator["_Variable"]:
    with opened(path) as file:
        order = _byte_order(file)
        # As in MATLAB, the last variable of a name counts.
        positions = dict(_directory(file, order))
        tops = [key for key in positions if f"{name}.".startswith(f"{key}.")]
        if not tops:
            raise ValueError(f"it has no variable {name}")
        with _at(file, positions[top := max(tops, key=len)], order, verified) as variable:
            if not (found := next((one for key, one in variable.tree(top) if key == name), None)):
                raise ValueError(f"it has no variable {name}")
            yield found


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
        yield _head(file, position, order).name, position
        position += 8 + size


def _span(file: BinaryIO, position: int, order: str) -> Span:
    """The content of the variable at a position."""
    file.seek(position)
    kind, size = struct.unpack(order + "II", file.read(8))
    data = Span(Stream(file, position + 8, size), range(size))
    if kind == _COMPRESSED:
        stream = Deflated(file, position + 8, size)
        kind, size = Span(stream, range(8)).numbers(order + "u4").tolist()
        data = Span(stream, range(8, size + 16))  # no more than it says it holds, with its padding
    if kind != _VARIABLE:
        raise ValueError(f"a variable has the unknown type {kind}")
    return data


def _head(file: BinaryIO, position: int, order: str) -> "_Variable":
    """Its name, kind and shape. Of a small variable, this also tests the checksum."""
    data = _span(file, position, order)[:_ENOUGH_FOR_A_NAME]
    start = bytearray(len(data))
    return _Variable(Span.of(bytes(start[: data.stream.fill(start, data.places.start)])), order)


@contextmanager
def _at(file: BinaryIO, position: int, order: str, verified: bool) -> Iterator["_Variable"]:
    """A wrong checksum counts before whatever else is wrong with the variable."""
    data = _span(file, position, order)
    try:
        yield _Variable(data, order)
    finally:
        if verified:
            data.stream.verify(data.places.stop)


class _Variable:
    """A variable or a field of a struct, which is a row of data elements."""

    def __init__(self, data: Span, order: str) -> None:
        self._rest, self._order = data, order
        if not len(data):  # a field that was never set, which is []
            self._flags, self._class, self.name = 0, _DENSE[0], ""
            self.shape: tuple[int, ...] = (0, 0)
            self._rest = Span.of(struct.pack(order + "II", _DOUBLE, 0))
            return
        flags = bytes(self._element()[1][:4])
        self._flags = int.from_bytes(flags, "little" if order == "<" else "big")
        self._class = self._flags & 0xFF
        self.shape = () if self._class == _OPAQUE else tuple(self._integers().tolist())
        self.name = bytes(self._element()[1]).decode("ascii")

    @property
    def kind(self) -> str:
        if self._class == _SPARSE or self._class in _DENSE:
            return MATRIX
        is_struct = self._class == _STRUCT and math.prod(self.shape) == 1
        return STRUCT if is_struct else _OTHERS.get(self._class, OBJECT)

    def tree(self, name: str) -> Iterator[tuple[str, "_Variable"]]:
        """This variable under a name, and then its fields at every depth."""
        self.name = name
        yield name, self
        if self.kind != STRUCT or name.count(".") >= DEEPEST:
            return
        width, names = int(self._integers().sum()), bytes(self._element()[1])
        for start in range(0, len(names), max(width, 1)):
            field = names[start : start + width].partition(b"\0")[0].decode("ascii")
            kind, data = self._element()
            if kind != _VARIABLE:
                raise ValueError(f"a field of {name} has the unknown type {kind}")
            yield from _Variable(data, self._order).tree(f"{name}.{field}")

    def matrix(self) -> Any:
        if self.kind != MATRIX:
            raise not_a_matrix(self.name, self.kind)
        check_room(2 * len(self._rest), "one of its variables")
        if self._class == _SPARSE:
            return self._sparse()
        return self._values()[1](None).reshape(self.shape, order="F")

    def part(self, share: Share) -> Part | None:
        if self.kind != MATRIX or len(self.shape) != 2 or self._flags & _LOGICAL:
            return None
        if self._class != _SPARSE:
            count, values = self._values()
            return (
                dense_part(self.shape, "F", values, share)
                if count == math.prod(self.shape)
                else None
            )
        (room, rows), (edges, starts) = self._list(), self._list()
        if edges != self.shape[1] + 1:
            return None
        if share.is_last:  # the spare room beyond the entries
            _natural(
                rows(range(min(int(_natural(starts(range(edges - 1, edges)))[0]), room), room))
            )

        def indices(numbers: Reader, wanted: range) -> Array:
            return _natural(numbers(wanted))

        lists = partial(indices, starts), partial(indices, rows), self._values()[1]
        return columns_part(self.shape, *lists, share)

    def _sparse(self) -> Any:
        rows, starts = self._integers(), self._integers()
        if self._flags & _LOGICAL:
            kind, data = self._element()
            # MATLAB writes one byte for each entry, but labels them as doubles.
            are_doubles = kind == _DOUBLE and len(data) >= 8 * int(starts.max(initial=0))
            values = data.numbers(self._order + "f8" if are_doubles else "u1")
        else:
            values = self._values()[1](None)
        return by_columns(self.name, values, rows, starts, self.shape)

    def _values(self) -> _List:
        count, real = self._list()
        if not self._flags & _COMPLEX:
            return count, real
        others, imaginary = self._list()
        if others != count:
            raise ValueError(f"{self.name} has {count} real parts, but {others} imaginary ones")

        def values(wanted: range | None) -> Array:
            found = real(wanted).astype(complex)
            found.imag = imaginary(wanted)
            return found

        return count, values

    def _integers(self) -> Array:
        return _natural(self._list()[1](None))

    def _list(self) -> _List:
        kind, data = self._element()
        if kind not in _NUMBERS:
            raise ValueError(f"some numbers have the unknown type {kind}")
        scalar = self._order + _NUMBERS[kind]
        return len(data) // np.dtype(scalar).itemsize, partial(data.numbers, scalar)

    def _element(self) -> tuple[int, Span]:
        if len(self._rest) < 8:
            raise ValueError("a variable ends too early")
        kind, size = self._rest[:8].numbers(self._order + "u4").tolist()
        if kind >> 16:  # up to 4 bytes of data fit into the tag itself
            kind, size, room, end = kind & 0xFFFF, kind >> 16, self._rest[4:8], 8
        else:
            room, end = self._rest[8:], 8 + size + -size % 8
        if size > len(room):
            raise ValueError("a variable ends too early")
        self._rest = self._rest[end:]
        return kind, room[:size]


def _natural(numbers: Array) -> Array:
    if numbers.dtype.kind == "f" or numbers.min(initial=0) < 0:
        raise ValueError("a size or an index is not a natural number")
    return numbers

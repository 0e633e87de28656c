"""Harwell-Boeing and Rutherford-Boeing files, which is also what Ansys's HBMAT writes.

After a title come the numbers of lines, the type and size, the Fortran formats, and perhaps a line
on right-hand sides. Then follow the starts of the columns, the rows, and the values.
SciPy's reader takes neither symmetric nor complex matrices, nor most programs' headers.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats import entries
from lrtan_sparse.formats.fortran import Format, Section
from lrtan_sparse.formats.packing import content, head
from lrtan_sparse.formats.parts import Part, Share, blocks_of_lines, columns_part, start_of_line
from lrtan_sparse.formats.text import line_at, plain, refuse_line
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.patterns import index_type
from lrtan_sparse.progress import log

_HEADER = re.compile(
    rb"^(?P<lines>(?:[ \t]*\d{1,14}\b){4,5})[ \t]*\n"
    rb"\s*(?P<type>[RCPIQ][SUHZR][AE])(?P<sizes>(?:[ \t]+\d{1,14}){3,4})[ \t]*\n"
    rb"\s*(?P<formats>\(.*)\n",
    re.I | re.M,
)
_FORMATS = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_SIDES = re.compile(rb"\s*([FM])[ GXN]{0,2}[ \t]*(\d{1,14})(?:[ \t]+(\d{1,14}))?[ \t]*\n", re.I)
_SYMMETRIES = {"S": "symmetric", "Z": "skew-symmetric", "H": "hermitian"}
_HEAD = 2048  # bytes that hold the header
_BLOCK = 4096  # lines to convert at a time


def recognises(head: bytes) -> bool:
    return _HEADER.search(plain(head, whole=False)[:_HEAD]) is not None


def names(path: Path) -> list[str]:
    return [""]


def read(path: Path, name: str) -> Any:
    """The matrix. As B, a square matrix gives its right-hand sides if it has any."""
    file = _File(plain(content(path)))
    if name != "B" or not file.sides or file.shape[0] != file.shape[1]:
        return file.matrix()
    B = file.right_hand_sides()
    if not abs(B).sum():
        raise InputError(
            "its right-hand side is zero, so it cannot be B. "
            "Export it with a load, or pick the inputs as in B: {unknowns: [1, 7]}."
        )
    log.info("%s: B is the right-hand side in this file", path)
    return B


def read_part(path: Path, name: str, share: Share) -> Part | None:
    file = _File(plain(head(path), whole=False))
    return None if name == "B" and file.sides else file.part(path, share)


class _File:
    def __init__(self, text: bytes) -> None:
        if not (header := _HEADER.search(text[:_HEAD])):
            raise ValueError("its header is incomplete")
        _, *self._declared = [*map(int, header["lines"].split()), 0][:5]
        self._field, self._structure, self._storage = map(chr, header["type"].upper())
        rows, self._columns, self._count, in_elements = [*map(int, header["sizes"].split()), 0][:4]
        self._values = in_elements if self._storage == "E" else self._count
        self.shape = rows, rows if self._storage == "E" else self._columns
        self._formats = _FORMATS.findall(header["formats"].decode("latin1"))
        self._symmetry = _SYMMETRIES.get(self._structure, "general")
        self.sides = _SIDES.match(text, header.end()) if self._declared[3] else None
        self._check_header()
        self._text, self._next = text, 0
        self._body = (self.sides or header).end()
        self._starts, self._ends = _filled_lines(text, self._body)

    def _check_header(self) -> None:
        if self._field == "Q":
            raise InputError("its type starts with Q: the values are in another file. Join them.")
        if self._storage == "E" and (self._structure == "R" or self._field == "P"):
            raise InputError("it holds a pattern of elements, or rectangular ones. Assemble them.")
        if self._declared[3] and not self.sides:
            raise ValueError("it announces right-hand sides, but no line describes them")
        if len(self._formats) < (2 if self._field == "P" else 3):
            raise ValueError("its header lacks a Fortran format")
        if self._symmetry != "general" and self.shape[0] != self.shape[1]:
            raise ValueError(f"a {self._symmetry} matrix must be square")

    def matrix(self) -> Any:
        starts, rows, values = self._sections()
        if self._storage == "E":
            rows, columns, values = self._assembled(starts, rows, values)
        else:
            M = entries.by_columns("the matrix", values, rows, starts, self.shape).tocoo()
            rows, columns, values = M.row, M.col, M.data
        if self._symmetry != "general":
            if entries.unfit_for_diagonal(rows, columns, values, self._symmetry).any():
                raise InputError(f"its type says {self._symmetry}, but its diagonal does not fit.")
            if self._storage == "A" and entries.listed_with_mirror(rows, columns).any():
                raise InputError(
                    f"its type says {self._symmetry}, but it holds both triangles. "
                    f"If it holds the whole matrix, write {self._field}UA as its type."
                )
        return entries.mirrored(rows, columns, values, self.shape, self._symmetry)

    def part(self, path: Path, share: Share) -> Part | None:
        """Of an assembled matrix that keeps to its header. The text need only hold that header."""
        start = start_of_line(path, self._text, self._text.count(b"\n", 0, self._body))
        if start is None or self._storage != "A" or self._field == "P" or not self._count:
            return None
        width, sections = 1 + (self._field == "C"), []
        for k, count in enumerate([self._columns + 1, self._count, width * self._count]):
            sections.append(Section.at(path, start, Format.of(self._formats[k]), count))
            start = sections[k].end
            if sections[k].lines != self._declared[k]:
                return None
        if share.rank == 0:
            blocks = blocks_of_lines(path, start, Share(0, 1))
            if sum(len(_filled_lines(block, 0)[0]) for block in blocks) != self._declared[3]:
                return None

        def values(wanted: range) -> Array:
            numbers = sections[2].numbers(range(width * wanted.start, width * wanted.stop))
            return numbers.view(complex) if self._field == "C" else numbers

        starts, rows = sections[0].indices, sections[1].indices
        M = columns_part(self.shape, starts, rows, values, share).held.tocoo()
        places = M.row, M.col.astype(index_type(self._columns)) + share.of(self._columns).start
        is_mirrored = self._symmetry != "general"
        if is_mirrored and entries.unfit_for_diagonal(*places, M.data, self._symmetry).any():
            raise ValueError(f"its diagonal is not that of a {self._symmetry} matrix")
        held = sp.coo_array((M.data, places), self.shape)
        return Part(self.shape, held, symmetry=self._symmetry, announced=self._count)

    def right_hand_sides(self) -> Any:
        assert self.sides
        self._sections()
        shape, count = (self.shape[0], int(self.sides[2])), int(self.sides[3] or 0)
        if self.sides[1].upper() == b"F":
            return self._scalars(-1, shape[0] * shape[1]).reshape(shape, order="F")
        if self._storage == "E":
            raise InputError("its right-hand sides are given by elements. Assemble them.")
        starts, rows = self._numbers(0, shape[1] + 1) - 1, self._numbers(1, count) - 1
        return entries.by_columns("B", self._scalars(-1, count), rows, starts, shape)

    def _sections(self) -> tuple[Array, Array, Array]:
        """The starts and the rows, counted from 0, and the values."""
        found, declared = len(self._starts), sum(self._declared)
        # Some programs miscount their lines, and some put other numbers on each than they declare.
        lines = self._declared if found == declared else [0, 0, 0]
        starts = self._numbers(0, self._columns + 1, lines[0]) - 1
        rows = self._numbers(1, self._count, lines[1]) - 1
        is_pattern = self._field == "P"
        values = np.ones(len(rows)) if is_pattern else self._scalars(2, self._values, lines[2])
        if (found < declared) if self.sides else (found != self._next):
            raise ValueError(f"it announces {declared} lines of numbers, but {found} follow")
        if starts[-1] != self._count:
            raise ValueError(f"it announces {self._count} entries, but has {starts[-1]:.0f}")
        return starts, rows, values

    def _scalars(self, section: int, count: int, lines: int = 0) -> Array:
        if self._field == "C":
            return self._numbers(section, 2 * count, lines).view(complex)
        return self._numbers(section, count, lines)

    def _numbers(self, section: int, count: int, lines: int = 0) -> Array:
        """The next `count` numbers, in the format of a section."""
        form = Format.of(self._formats[section])
        first, needed = self._next, form.lines_for(count)
        lines = (lines or needed) if count else 0
        self._next += lines
        if self._next > len(self._starts) or count > len(self._text):
            raise ValueError(f"it ends within a list of {count} numbers")
        self._check_end(form, count, lines)
        if lines != needed:
            return self._block(form, first, self._next, count)
        blocks = [np.zeros(0)]
        for k in range(first, self._next, _BLOCK):
            wanted = min(count - (k - first) * form.per_line, _BLOCK * form.per_line)
            blocks.append(self._block(form, k, min(k + _BLOCK, self._next), wanted))
        return np.concatenate(blocks)

    def _block(self, form: Format, first: int, stop: int, count: int) -> Array:
        text = self._text[self._starts[first] : self._ends[stop - 1]]
        try:
            return form.numbers(text, count)
        except ValueError:
            for k in range(first, stop):
                line, wanted = self._line(k), min(form.per_line, count)
                try:
                    count -= len(form.numbers(line, wanted))
                except ValueError:
                    reason = f"expected {wanted} numbers of {form.width} characters each."
                    refuse_line(line_at(self._text, self._starts[k]), line, reason)
            raise ValueError("its lines do not hold the numbers that it announces") from None

    def _line(self, k: int) -> bytes:
        return self._text[self._starts[k] : self._ends[k]]

    def _check_end(self, form: Format, count: int, lines: int) -> None:
        """A last line without an end must fill its fields, as the line before it does."""
        if lines and self._ends[self._next - 1] == len(self._text):
            last = self._line(self._next - 1)
            width = len(self._line(self._next - 2).rstrip()) / form.per_line
            left = count - (lines - 1) * form.per_line
            if len(last) < left * (min(width, form.width) if lines > 1 else form.width):
                reason = "the file seems cut short here. If it is whole, end the line."
                refuse_line(line_at(self._text, len(self._text)), last, reason)

    def _assembled(self, starts: Array, unknowns: Array, values: Array) -> tuple[Array, ...]:
        """Each element has its dense matrix by columns, or the lower triangle of it."""
        entries.check_starts("the elements", starts, len(unknowns))
        if not entries.are_within(unknowns, 0, self.shape[0] - 1).all():
            raise ValueError(f"an element lies outside its {self.shape[0]} rows")
        sizes, is_skew = np.diff(starts), self._structure == "Z"
        stored = sizes**2 if self._symmetry == "general" else sizes * (sizes + 1 - 2 * is_skew) / 2
        if stored.sum() != len(values):
            raise ValueError(f"its elements have {stored.sum():.0f} values, not {len(values)}")
        places = [np.zeros((2, 0), np.int64)]
        for element in np.split(unknowns.astype(np.int64), starts[1:-1].astype(int)):
            n = len(element)
            is_full = self._symmetry == "general"
            pairs = np.triu_indices(n, -n if is_full else is_skew)
            places.append(element[np.array(pairs)])
        columns, rows = np.hstack(places)
        return rows, columns, values


def _filled_lines(text: bytes, start: int) -> tuple[Array, Array]:
    """Where each line from `start` on begins and ends, but for blank ones."""
    codes = np.frombuffer(text, np.uint8)[start:]
    ends = np.r_[np.flatnonzero(codes == ord("\n")), len(codes)]
    starts = np.r_[0, ends[:-1] + 1]
    starts, ends = starts[starts < ends], ends[starts < ends]
    is_filled = np.maximum.reduceat(codes, starts) > ord(" ")
    return start + starts[is_filled], start + ends[is_filled]

"""The part of a stored matrix that one rank reads, in whatever order the file has it.

A format's `read_part(path, name, share)` gives a `Part`, or None for a file that only its `read`
can take. It need not word its errors well, but must refuse all that `read` refuses, unless
`parallel.py` checks it: the number of entries, NaN, and an entry listed with its mirror image.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.formats.entries import by_columns, check_starts
from lrtan_sparse.formats.text import plain
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import own_rows

_TEXT_BLOCK = 2**22  # bytes to parse at a time

Reader = Callable[[range], Array]  # of a range of the numbers in a stored list


class Share(NamedTuple):
    """Which of so many equal parts to read."""

    rank: int
    ranks: int

    def of(self, count: int) -> range:
        return own_rows(count, self.rank, self.ranks)

    @property
    def is_last(self) -> bool:
        return self.rank == self.ranks - 1


@dataclass
class Part:
    """`held` is one of the following, and all ranks' parts in turn make up the matrix.

    CSR or CSC: the share of the rows or of the columns. COO: any entries, in the whole shape.
    A flat array: the next values of a dense matrix, by rows ("C") or by columns ("F").
    """

    shape: tuple[int, ...]  # a vector has one size, and a table −1 for its number of rows
    held: Any
    order: Literal["C", "F"] = "C"
    symmetry: str = "general"  # any other means that these entries stand for their images too
    announced: int | None = None  # the number of entries in all parts, if it is yet to be checked

    def transposed(self) -> "Part":
        order: Any = "F" if self.order == "C" else "C"
        return replace(self, shape=self.shape[::-1], held=self.held.T, order=order)


def dense_part(
    shape: tuple[int, ...], order: Literal["C", "F"], values: Reader, share: Share
) -> Part | None:
    return Part(shape, values(share.of(math.prod(shape))), order) if len(shape) in (1, 2) else None


def columns_part(
    shape: tuple[int, ...], starts: Reader, rows: Reader, values: Reader, share: Share
) -> Part:
    """Of compressed columns, counted from 0."""
    own = share.of(shape[1])
    edges = starts(range(own.start, own.stop + 1))
    if share.rank == 0:
        check_starts("the matrix", edges[:1], 0)
    if not (np.isfinite(edges).all() and edges.min() == edges[0] >= 0):
        raise ValueError("the columns of the matrix are out of order")
    entries = range(int(edges[0]), int(edges[-1]))
    places, size = rows(entries), (shape[0], len(own))
    return Part(
        shape, by_columns("the matrix", values(entries), places, edges - entries.start, size)
    )


def check_range(wanted: range, count: int) -> None:
    if not 0 <= wanted.start <= wanted.stop <= count:
        raise ValueError("a list of numbers ends too early")


def start_of_line(path: Path, head: bytes, number: int) -> int | None:
    """Where a line starts, counted from 0, in a file whose text starts with `head`.

    None unless the file is in ASCII or the like, with line feeds, the last of which ends it.
    """
    with path.open("rb") as file:
        lines = b"".join(file.readline(2 * len(head)) for _ in range(number))
        file.seek(-1, 2)
        is_ended = file.read() == b"\n"
    text = plain(lines, whole=False)
    is_same = head.startswith(text) and text.count(b"\n") == number and b"\0" not in lines
    return len(lines) if is_same and is_ended else None


def blocks_of_lines(path: Path, start: int, share: Share) -> Iterator[bytes]:
    """The lines that begin within the share of the bytes from `start` on, some at a time."""
    own = share.of(path.stat().st_size - start)
    with path.open("rb") as file:
        file.seek(start + max(own.start - 1, 0))
        if own.start:
            file.readline()
        while (left := start + own.stop - file.tell()) > 0:
            if not (block := file.read(min(left, _TEXT_BLOCK))):
                raise ValueError("it has shrunk while it was read")
            yield plain_ascii(block if block.endswith(b"\n") else block + file.readline())


def plain_ascii(lines: bytes) -> bytes:
    """Lines from within a text, where no byte-order mark or change of encoding may stand."""
    if not lines.isascii() or b"\0" in lines:
        raise ValueError("it holds other characters than ASCII among its numbers")
    return plain(lines)


def entries_part(shape: tuple[int, int], blocks: list[tuple[Array, ...]], **facts: Any) -> Part:
    """From blocks of rows, columns and values."""
    rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
    return Part(shape, sp.coo_array((values, (rows, columns)), shape), **facts)

"""Matrix Market files, each of which holds one matrix without a name.

SciPy's reader stops at the first character that it does not expect, and so takes 1.5D+02 for 1.5
and 1,5 for 1. Here a line is understood in full, or else refused by its number.
"""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats import entries
from lrtan_sparse.formats.packing import content, head
from lrtan_sparse.formats.parts import Part, Share, blocks_of_lines, entries_part, start_of_line
from lrtan_sparse.formats.text import plain, refuse_line, warn_of_open_end, with_plain_exponents
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.patterns import index_type

_VALUES_IN_A_LINE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1}
_VALUES_IN_A_LINE |= {"complex": 2, "pattern": 0}
_SYMMETRIES = ("general", *entries.MIRRORS)
_BANNER = (("matrix", "vector"), ("coordinate", "array"), _VALUES_IN_A_LINE, _SYMMETRIES)
_START = re.compile(rb"^[ \t]*%%?[ \t]*matrixmarket\b.*", re.I | re.M)
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)


def recognises(head: bytes) -> bool:
    return _START.search(plain(head, whole=False)) is not None


def names(path: Path) -> list[str]:
    return [""]


def read(path: Path, name: str) -> Any:
    text, (kind, layout, field, symmetry) = _without_title(plain(content(path)))
    axes = 2 if kind == "matrix" else 1
    indices = axes if layout == "coordinate" else 0
    size_line, shape, count = _size(text, axes, layout, symmetry)
    table = _table(text, size_line, indices + _VALUES_IN_A_LINE[field])
    if len(table) != count:
        raise ValueError(f"line {size_line} announces {count} entries, but {len(table)} follow")
    values = _values(table, indices, field)
    warn_of_open_end(path, text)

    if layout == "coordinate":
        (rows, columns), is_inside = _places(table[:, :axes], shape)
        reason = f"a {shape[0]} by {shape[1]} matrix has no such place. Indices start at 1."
        _refuse_any(text, ~is_inside, reason)
    elif symmetry == "general":
        return values.reshape(shape, order="F")
    else:
        columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")
    if symmetry != "general":
        _check_triangle(text, rows, columns, values, symmetry)
    return entries.mirrored(rows, columns, values, shape, symmetry)


def read_part(path: Path, name: str, share: Share) -> Part | None:
    """The lines that begin in a share of the bytes."""
    start_of_text = plain(head(path), whole=False).rpartition(b"\n")[0] + b"\n"
    text, (kind, layout, field, symmetry) = _without_title(start_of_text)
    axes = 2 if kind == "matrix" else 1
    indices = axes if layout == "coordinate" else 0
    if not any(_lines(text)) or (layout == "array" and symmetry != "general"):
        return None
    size_line, shape, count = _size(text, axes, layout, symmetry)
    if (start := start_of_line(path, start_of_text, size_line)) is None:
        return None
    blocks: list[Any] = []
    for lines in chain([b""], blocks_of_lines(path, start, share)):
        table = _numbers(lines, 0, indices + _VALUES_IN_A_LINE[field])
        values = _values(table, indices, field).copy()
        if layout == "array":
            blocks.append(values)
            continue
        places, is_inside = _places(table[:, :axes], shape)
        if not is_inside.all():
            raise ValueError("an entry lies outside the matrix")
        block = places[0], places[1], values
        blocks.append(block)
        if symmetry != "general" and entries.unfit_for_diagonal(*block, symmetry).any():
            raise ValueError(f"its diagonal is not that of a {symmetry} matrix")
    if layout == "array":
        return Part(shape, np.concatenate(blocks), "F", announced=count)
    return entries_part(shape, blocks, symmetry=symmetry, announced=count)


def _without_title(text: bytes) -> tuple[bytes, list[str]]:
    """The text with blank lines above its header, and the words of that."""
    if not (banner := _START.search(text)):
        raise ValueError("it has no header")
    if title := text[: banner.start()]:
        text = b"\n" * title.count(b"\n") + text[banner.start() :]
    return text, _banner(banner[0])


def _values(table: Array, indices: int, field: str) -> Array:
    if field == "complex":
        return table[:, indices:].copy().view(complex).ravel()
    return np.ones(len(table)) if field == "pattern" else table[:, indices]


def _lines(text: bytes) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    for number, line in enumerate(io.BytesIO(text), 1):
        if words := line.partition(b"%")[0].split():
            yield number, [word.decode(errors="replace") for word in words]


def _banner(line: bytes) -> list[str]:
    words = line.decode(errors="replace").lower().lstrip("% \t").split()[1:]
    for word, choices in zip([*words, "", "", "", ""], _BANNER, strict=False):
        if word not in choices:
            found = f"'{word}'" if word else "nothing"
            raise InputError(f"the header has {found} in place of one of: {', '.join(choices)}.")
    if words[1:3] == ["array", "pattern"]:
        raise InputError("the header says 'array pattern', but a pattern needs 'coordinate'.")
    return words[:4]


def _size(text: bytes, axes: int, layout: str, symmetry: str) -> tuple[int, tuple[int, int], int]:
    """The number of the line with the size, the shape, and the number of entries."""
    number, words = next(_lines(text), (0, []))
    if not words:
        raise ValueError("it ends before the size of the matrix")
    wanted = ["rows", "columns"][:axes] + ["entries"] * (layout == "coordinate")
    if len(words) != len(wanted) or not all(re.fullmatch("[0-9]{1,15}", word) for word in words):
        _refuse(number, words, f"expected the size, as whole numbers: {' '.join(wanted)}.")
    rows, columns, *count = map(int, words if axes == 2 else [words[0], "1", *words[1:]])
    if symmetry != "general" and rows != columns:
        _refuse(number, words, f"a {symmetry} matrix must be square.")
    below = rows * (rows - 1) // 2
    stored = {"general": rows * columns, "skew-symmetric": below}.get(symmetry, below + rows)
    return number, (rows, columns), count[0] if count else stored


def _table(text: bytes, size_line: int, width: int) -> Array:
    """The numbers below the size, with a row for each entry."""
    try:
        return _numbers(text, sum(map(len, islice(io.BytesIO(text), size_line))), width)
    except ValueError:
        _find_faulty_line(text, width)
        raise


def _numbers(text: bytes, start: int, width: int) -> Array:
    has_d = max(text.find(b"d", start), text.find(b"D", start)) >= 0
    source = io.BytesIO(with_plain_exponents(text) if has_d else text)
    source.seek(start)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of no entries
        table = np.loadtxt(source, comments="%", ndmin=2, encoding="latin1")
    return table.reshape(len(table), width)


def _find_faulty_line(text: bytes, width: int) -> None:
    for number, words in islice(_lines(text), 1, None):
        if not all(map(_NUMBER.fullmatch, words)):
            reason = "expected numbers such as -1.5e+02, with spaces between them."
            comma = " A comma is neither a separator nor a decimal mark in this format."
            _refuse(number, words, reason + comma * ("," in "".join(words)))
        if len(words) != width:
            _refuse(
                number,
                words,
                f"found {len(words)} numbers, but the header asks for {width} in a line. "
                "Correct the header, or see if the file is cut short.",
            )


def _places(places: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The rows and columns counted from 0, and which of them the matrix has."""
    if places.shape[1] == 1:  # a vector is one column
        places = np.c_[places, np.ones(len(places))]
    is_inside = np.asarray(entries.are_within(places, 1, shape).all(axis=1))
    with np.errstate(invalid="ignore"):
        return (places.T - 1).astype(index_type(max(shape))), is_inside


def _check_triangle(text: bytes, rows: Array, columns: Array, values: Array, symmetry: str) -> None:
    _refuse_any(
        text,
        entries.unfit_for_diagonal(rows, columns, values, symmetry),
        f"a {symmetry} matrix cannot have this on its diagonal.",
    )
    _refuse_any(
        text,
        entries.listed_with_mirror(rows, columns),
        f"its mirror image is listed too, but a {symmetry} file holds one triangle. "
        "If the file holds the whole matrix, write 'general' in its header.",
    )


def _refuse_any(text: bytes, is_faulty: Array, reason: str) -> None:
    if is_faulty.any():
        number, words = next(islice(_lines(text), 1 + int(is_faulty.argmax()), None))
        _refuse(number, words, reason)


def _refuse(number: int, words: list[str], reason: str) -> NoReturn:
    refuse_line(number, " ".join(words).encode(), reason)

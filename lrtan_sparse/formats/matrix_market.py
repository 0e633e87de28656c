"""Matrix Market files, each of which holds one matrix without a name.

SciPy's reader stops at the first character that it does not expect, and so takes 1.5D+02 for 1.5
and 1,5 for 1. Here a line is understood in full, or else refused by its number.
"""

import codecs
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log

_VALUES_IN_A_LINE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1}
_VALUES_IN_A_LINE |= {"complex": 2, "pattern": 0}
_MIRRORS: dict[str, np.ufunc] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}
_BANNER = (("matrix",), ("coordinate", "array"), _VALUES_IN_A_LINE, ("general", *_MIRRORS))
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)


def recognises(head: bytes) -> bool:
    return re.match(rb"\s*%%?matrixmarket", _plain(head), re.I) is not None


def names(path: Path) -> list[str]:
    return [""]


def read(path: Path, name: str) -> Any:
    text = _plain(path.read_bytes())
    layout, field, symmetry = _banner(text)
    indices = 2 if layout == "coordinate" else 0
    size_line, shape, count = _size(text, layout, symmetry)
    table = _table(text, size_line, indices + _VALUES_IN_A_LINE[field])
    if len(table) != count:
        raise ValueError(f"line {size_line} announces {count} entries, but {len(table)} follow")
    if field == "complex":
        values = table[:, indices:].copy().view(complex).ravel()
    else:
        values = np.ones(count) if field == "pattern" else table[:, indices]
    if not text[-1:].isspace():
        log.warning("%s: the last line has no end. Check that its number is not cut short.", path)

    if layout == "coordinate":
        rows, columns = _places(text, table[:, :2], shape)
    elif symmetry == "general":
        return values.reshape(shape, order="F")
    else:
        columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")
    if symmetry != "general":
        _check_triangle(text, rows, columns, values, symmetry)
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, _MIRRORS[symmetry](values[off])]
    return sp.coo_array((values, (rows, columns)), shape)


def _plain(text: bytes) -> bytes:
    """The text as a Unix tool would have written it."""
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", "replace").encode()
    return text.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _lines(text: bytes) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    for number, line in enumerate(io.BytesIO(text), 1):
        if words := line.partition(b"%")[0].split():
            yield number, [word.decode(errors="replace") for word in words]


def _banner(text: bytes) -> list[str]:
    line = next(filter(bytes.strip, io.BytesIO(text)))
    words = line.decode(errors="replace").lower().split()[1:]
    for word, choices in zip([*words, "", "", "", ""], _BANNER, strict=False):
        if word not in choices:
            found = f"'{word}'" if word else "nothing"
            raise InputError(f"the header has {found} in place of one of: {', '.join(choices)}.")
    if words[1:3] == ["array", "pattern"]:
        raise InputError("the header says 'array pattern', but a pattern needs 'coordinate'.")
    return words[1:4]


def _size(text: bytes, layout: str, symmetry: str) -> tuple[int, tuple[int, int], int]:
    """The number of the line with the size, the shape, and the number of entries."""
    number, words = next(_lines(text), (0, []))
    if not words:
        raise ValueError("it ends before the size of the matrix")
    wanted = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(words) != len(wanted) or not all(re.fullmatch("[0-9]{1,15}", word) for word in words):
        _refuse(number, words, f"expected the size, as whole numbers: {' '.join(wanted)}.")
    rows, columns, *entries = map(int, words)
    if symmetry != "general" and rows != columns:
        _refuse(number, words, f"a {symmetry} matrix must be square.")
    below = rows * (rows - 1) // 2
    stored = {"general": rows * columns, "skew-symmetric": below}.get(symmetry, below + rows)
    return number, (rows, columns), entries[0] if entries else stored


def _table(text: bytes, size_line: int, width: int) -> Array:
    """The numbers below the size, with a row for each entry."""
    source = io.BytesIO(text.translate(_FORTRAN_EXPONENTS))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of no entries
            table = np.loadtxt(source, comments="%", skiprows=size_line, ndmin=2, encoding="latin1")
        return table.reshape(len(table), width)
    except ValueError:
        _find_faulty_line(text, width)
        raise


def _find_faulty_line(text: bytes, width: int) -> None:
    for number, words in islice(_lines(text), 1, None):
        if not all(map(_NUMBER.fullmatch, words)):
            _refuse(number, words, "expected numbers such as -1.5e+02, with spaces between them.")
        if len(words) != width:
            _refuse(
                number,
                words,
                f"found {len(words)} numbers, but the header asks for {width} in a line. "
                "Correct the header, or see if the file is cut short.",
            )


def _places(text: bytes, places: Array, shape: tuple[int, int]) -> Array:
    inside = ((places >= 1) & (places <= shape) & (places == np.floor(places))).all(axis=1)
    _refuse_any(
        text, ~inside, f"a {shape[0]} by {shape[1]} matrix has no such place. Indices start at 1."
    )
    return (places.T - 1).astype(np.int32 if max(shape) < 2**31 else np.int64)


def _check_triangle(text: bytes, rows: Array, columns: Array, values: Array, symmetry: str) -> None:
    # The diagonal of a computed Hermitian matrix is real only up to rounding.
    fits = np.isclose(values, _MIRRORS[symmetry](values), rtol=1e-12, atol=0, equal_nan=True)
    _refuse_any(
        text, (rows == columns) & ~fits, f"a {symmetry} matrix cannot have this on its diagonal."
    )
    if (rows < columns).any() and (rows > columns).any():
        pairs = np.maximum(rows, columns) + 1j * np.minimum(rows, columns)
        _refuse_any(
            text,
            (rows < columns) & np.isin(pairs, pairs[rows > columns]),
            f"its mirror image is listed too, but a {symmetry} file holds one triangle. "
            "If the file holds the whole matrix, write 'general' in its header.",
        )


def _refuse_any(text: bytes, is_faulty: Array, reason: str) -> None:
    if is_faulty.any():
        number, words = next(islice(_lines(text), 1 + int(is_faulty.argmax()), None))
        _refuse(number, words, reason)


def _refuse(number: int, words: list[str], reason: str) -> NoReturn:
    raise InputError(f"line {number} is {' '.join(words)[:80]!r}: {reason}")

"""A dense matrix as CSV or plain text, with a line for each row.

The separator is the semicolon if there is one, else the comma, the tab or spaces. Where the comma
does not separate, it is the decimal mark. A text that can be read in two ways gives both.
"""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats import cells
from lrtan_sparse.formats.packing import content
from lrtan_sparse.formats.parts import Part, Share, blocks_of_lines, start_of_line
from lrtan_sparse.formats.text import has_open_end, plain, refuse_line, with_plain_exponents
from lrtan_sparse.model import Array
from lrtan_sparse.progress import warn

# A spreadsheet's #N/A, #DIV/0! or ### stands for a number, and starts no comment.
_COMMENT = re.compile(rb"\n[ \t]*(?:%|\*\*|#(?!N/A|NV\b|[A-Z/0]+[!?]|#*[,;\t])).*")
_WITH_DECIMAL_COMMA = re.compile(rb"[ \t]*[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?\s*")
_ONLY_AS_DECIMALS = re.compile(rb",(0\d|\d\d+[eEdD])")
_SAMPLE = 2**16  # bytes that tell the separator


class Ambiguous(NamedTuple):
    """Two readings of one text, between which the shapes of the other matrices may decide."""

    readings: dict[str, Array]  # by a description of each
    remedy: str
    has_default: bool  # whether to take the first, with a warning, if both fit


def recognises(head: bytes) -> bool:
    """Any text with a row of numbers."""
    text = plain(head, whole=False)
    is_text = not re.search(rb"[\0-\x08\x0e-\x19]", text)
    return is_text and any(map(cells.is_data, text.split(b"\n")))


def names(path: Path) -> list[str]:
    return [""]


def read(path: Path, name: str) -> Array | Ambiguous:
    return parsed(path, plain(content(path)))


def read_part(path: Path, name: str, share: Share) -> Part | None:
    """Of a bare table, as programs write it: no titles, no comments and nothing ambiguous."""
    with path.open("rb") as file:
        text = plain(file.read(4 * _SAMPLE), whole=False)
        file.seek(0)
        first = plain(file.readline(path.stat().st_size // share.ranks), whole=False)
    separator = _separator(text)
    if not (first.endswith(b"\n") and cells.is_data(first)) or separator not in (b",", b"\t", None):
        return None
    top = _by_numpy(first, separator)
    is_ambiguous = separator == b"," and _may_be_one_column(first)
    if is_ambiguous or np.array_equal(top[0], np.arange(top.shape[1])):
        return None
    if start_of_line(path, text, 0) is None:
        return None
    blocks = [_by_numpy(one, separator) for one in blocks_of_lines(path, 0, share) if one.strip()]
    return Part((-1, top.shape[1]), np.vstack([top[:0], *blocks]).ravel())


def parsed(path: Path, text: bytes) -> Array | Ambiguous:
    has_open_end(text)
    if any(mark in text for mark in b"#%*"):  # each pass over a large text takes its time
        text = _COMMENT.sub(b"\n", b"\n" + text)[1:]
    title, body = _split(text if text.isascii() else text.replace("−".encode(), b"-"))
    if b";" in body and not re.search(rb";[ \t]*[^\s;]", body):  # it only ends the lines
        body = body.replace(b";", b"")
    separator = _separator(body)
    titles = cells.of_line(title, separator) if separator else title.split()
    has_two_titles = len(titles) == 2 and b", " not in title
    if separator == b"," and not has_two_titles and _may_be_one_column(body):
        return _one_column_or_two(path, body)
    M = numbers(path, body, separator)
    if title:
        first = cells.of_line(next(_rows(body)), separator)
        if len(titles) == len(first) and any(
            t and not c for t, c in zip(titles, first, strict=True)
        ):
            warn("%s: a column has a title but no numbers, and is skipped.", path)
        return _without_row_numbers(path, M, titles)
    if len(M) > 1 and np.array_equal(M[0], np.arange(M.shape[1])):
        return Ambiguous(
            {"its first row 0, 1, ... as numbers": M, "its first row as titles": M[1:]},
            "Remove that row if it holds titles, and else write a line of titles above it.",
            has_default=M.shape[1] <= 8,
        )
    return M


def _split(text: bytes) -> tuple[bytes, bytes]:
    """The last title line, and the text with blank lines in place of the titles."""
    title, start = b"", 0
    for count, line in enumerate(io.BytesIO(text)):
        if cells.is_data(line) and not _numbers_the_columns(line, text, start + len(line)):
            return title, b"\n" * count + text[start:]
        title, start = line if line.strip(b" \t\n,;") else title, start + len(line)
    raise InputError("this text holds no row of numbers.")


def _numbers_the_columns(line: bytes, text: bytes, end: int) -> bool:
    """Whether this is the line ",0,1,2" that pandas writes above rows that it numbers too."""
    first, *others = re.split(rb"[,;\t]", line.rstrip())
    is_counting = others == [b"%d" % k for k in range(len(others))]
    return not first and is_counting and text[end : end + 2] == b"0" + line[:1]


def _separator(body: bytes) -> bytes | None:
    sample = re.sub(rb'"[^"\n]*"', b"0", body.lstrip(b"\n")[:_SAMPLE])
    for mark in b";", b"|":
        if mark in sample:
            return mark
    if b"," in sample and not re.search(rb"[\d.][ \t]+[-+.\d]", sample):
        return b","
    return b"\t" if b"\t" in sample else None


def _rows(body: bytes) -> Iterator[bytes]:
    return filter(bytes.strip, io.BytesIO(body))


def _may_be_one_column(body: bytes) -> bool:
    return all(map(_WITH_DECIMAL_COMMA.fullmatch, _rows(body)))


def _one_column_or_two(path: Path, body: bytes) -> Array | Ambiguous:
    *others, last = (b"," in line for line in _rows(body))
    is_decimal = _ONLY_AS_DECIMALS.search(body) or not all(others)
    if is_decimal:
        warn("%s: it is read as one column with decimal commas.", path)
        return numbers(path, body, None)
    if not last:
        refuse_line(
            body.rstrip().count(b"\n") + 1,
            body.split()[-1],
            "only this line has no comma. The file is cut short, or else its commas are decimal "
            "marks: then write points in their place.",
        )
    two, one = numbers(path, body, b","), numbers(path, body.replace(b",", b"."), None)
    example = body.split(None, 1)[0].decode()[:40]
    return Ambiguous(
        {f"'{example}' as two numbers": two, f"'{example}' with a decimal comma": one},
        "Write decimal points, or else a space after each comma that separates.",
        has_default=bool(np.isin(two, (-1, 0, 1)).all()),
    )


def numbers(path: Path, body: bytes, separator: bytes | None) -> Array:
    """By NumPy, which is faster, where it understands every line and no mark is ambiguous."""
    has_decimal_commas = separator == b";" and b"." not in body
    if has_decimal_commas or separator in (b",", b"\t", None):
        with suppress(ValueError):
            return _by_numpy(body.replace(b",", b".") if has_decimal_commas else body, separator)
    return cells.matrix(path, body, separator)


def _by_numpy(text: bytes, separator: bytes | None) -> Array:
    source, mark = io.BytesIO(with_plain_exponents(text)), separator.decode() if separator else None
    return np.loadtxt(source, comments=None, delimiter=mark, ndmin=2, encoding="ascii")


def _without_row_numbers(path: Path, M: Array, titles: list[bytes]) -> Array:
    """pandas and R number the rows in a first column without a title."""
    if M.shape[1] < 2 or M[0, 0] not in (0, 1) or (np.diff(M[:, 0]) != 1).any():
        return M
    if len(titles) == M.shape[1] and not titles[0]:
        return M[:, 1:]
    if len(M) > 3:
        warn("%s: its first column counts the rows. Remove it if it holds no data.", path)
    return M

"""The cells of a table, one by one: with quotes, labels, decimal commas or complex numbers."""

import io
import re
from pathlib import Path

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats.fortran import EXPONENTS
from lrtan_sparse.formats.text import refuse_line
from lrtan_sparse.model import Array
from lrtan_sparse.progress import warn

Row = tuple[int, list[bytes]]  # a line's number and its cells

_BARE_EXPONENT = re.compile(rb"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran's 1.5-100
_GROUPED = re.compile(rb"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand and more
_SPACED_SIGN = re.compile(rb" *([+-]) *")


def number(cell: bytes) -> complex | None:
    if b"_" in cell:  # Python would take 1_0 for 10
        return None
    try:
        return float(cell := cell.translate(EXPONENTS))
    except ValueError:
        if bare := _BARE_EXPONENT.fullmatch(cell):
            return float(bare[1] + b"e" + bare[2])
    if len(cell) > 200 or not re.search(rb"[\d.][ij]\)?$", cell):
        return None
    try:
        cell = _SPACED_SIGN.sub(rb"\1", cell).replace(b"+-", b"-")
        return complex(cell.replace(b"i", b"j").decode("ascii"))
    except ValueError:
        return None


def is_data(line: bytes) -> bool:
    """Whether a line is a row of numbers, perhaps a faulty one, and not a title."""
    line = line[:4096].replace(b'"', b"")
    if line.lstrip().startswith((b"#", b"%", b"**")) and not re.match(rb"#\S*[,;\t]", line):
        return False
    if any(number(cell.strip()) is not None for cell in re.split(rb"[,;|\t]", line)):
        return True
    are_numbers = [number(word) is not None for word in line.replace(b",", b" ").split()]
    starts_as_number = re.match(rb"\s*[-+.]*\d", line) and not re.search(rb"[a-zA-Z]{2}", line)
    return bool(starts_as_number) or 2 * sum(are_numbers) > len(are_numbers)


def of_line(line: bytes, separator: bytes | None) -> list[bytes]:
    if b'"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    parts = line.split(b'"')  # every second one lies within quotes
    parts[::2] = [re.sub(re.escape(separator or b"") or rb"\s+", b"\n", p) for p in parts[::2]]
    cells = [cell.strip() for cell in b"".join(parts).removesuffix(b"\n").split(b"\n")]
    return cells if separator else list(filter(None, cells))


def matrix(path: Path, body: bytes, separator: bytes | None) -> Array:
    rows = _rows(body, separator)
    if separator == b"\t" and (
        len({len(cells) for _, cells in rows}) > 1 or re.search(rb"\d +[-+]?[.\d]", body)
    ):  # these tabs only align the columns
        rows = _rows(body, separator := None)
    if not rows:
        raise InputError("this text holds no row of numbers.")
    rows = _without_margins(path, rows, separator)
    _check_decimal_mark(path, rows, separator)
    values = []
    for line, cells in rows:
        values.append([number(cell.replace(b",", b".")) for cell in cells])
        if None in values[-1]:
            cell = cells[values[-1].index(None)].decode(errors="replace")[:40]
            reason = f"{cell!r} is not a number such as -1.5e+02."
            _refuse((line, cells), separator, reason if cell else "a cell is empty. Write 0 there.")
    return np.array(values)


def _rows(body: bytes, separator: bytes | None) -> list[Row]:
    lines = enumerate(io.BytesIO(body), 1)
    rows = ((count, of_line(line, separator)) for count, line in lines if line.strip())
    return [row for row in rows if any(row[1])]


def _without_margins(path: Path, rows: list[Row], separator: bytes | None) -> list[Row]:
    """Drops empty columns and a column of labels, on either side."""
    first, width = rows[0][0], max(k + 1 for k, cell in enumerate(rows[0][1]) if cell)
    for row in rows:
        if (found := max(k + 1 for k, cell in enumerate(row[1]) if cell)) != width:
            reason = (
                f"it has {found} columns, but line {first} has {width}. "
                "Write 0 into empty cells, or see if the file is cut short."
            )
            _refuse(row, separator, reason)
    start = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
    for side in start, width - 1:
        if start + 1 < width and all(_is_label(cells[side]) for _, cells in rows):
            warn("%s: column %d holds words, and is skipped.", path, side + 1)
            start, width = (start + 1, width) if side == start else (start, width - 1)
    return [(line, cells[start:width]) for line, cells in rows]


def _is_label(cell: bytes) -> bool:
    return cell.decode(errors="replace")[:1].isalpha() and number(cell) is None


def _check_decimal_mark(path: Path, rows: list[Row], separator: bytes | None) -> None:
    commas, points = (
        [(row, cell) for row in rows for cell in row[1] if mark in cell] for mark in (b",", b".")
    )
    if commas and points:
        _refuse(
            max(commas[0][0], points[0][0]),
            separator,
            "the numbers have both commas and points. "
            "Use one decimal mark, and none between thousands.",
        )
    if not (marked := commas or points) or not all(_GROUPED.fullmatch(c) for _, c in marked):
        return
    row, example = marked[0][0], marked[0][1].decode()
    if commas and separator != b";":
        reason = f"the comma in {example} may mark decimals or thousands. Write a point, or none."
        _refuse(row, separator, reason)
    if points and separator == b";":
        warn("%s: the point in %s is read as a decimal mark, not as thousands.", path, example)


def _refuse(row: Row, separator: bytes | None, reason: str) -> None:
    refuse_line(row[0], (separator or b" ").join(row[1]), reason)

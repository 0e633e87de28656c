"""A superelement for Nastran, as DMIG cards or as an OUTPUT4 file.

pyYeti writes both, but it is optional, and its cards keep ten digits. A free part's slow modes are
differences of large entries, so they need all that a field can hold.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from lrtan_sparse.export.superelement import Superelement, lower_columns
from lrtan_sparse.model import Array

_RECTANGULAR, _SYMMETRIC, _BY_NUMBER = 2, 6, 9  # forms of a matrix
_REAL_DOUBLE = 2
_WIDTH = 16  # of a large field. Nastran rounds a longer number in a free field.
_PER_LINE = 3  # numbers in the format 1P,3E23.16
_SMALLEST = 1e-99  # that format has no room for a third digit in the exponent


def _square(part: Superelement) -> dict[str, Array]:
    damping = {} if part.damping is None else {"BAAX": part.damping}
    return {"KAAX": part.K, "MAAX": part.M, **damping}


def dmig(part: Superelement) -> bytes:
    """In large fields. Interior unknowns are scalar points."""
    square, labels = _square(part), [_fields(*x) for x in zip(part.nodes, part.dofs, strict=True)]
    selection = ", ".join(f"{name[0]}2GG = {name}" for name in square)
    lines = [f"$ {text}" for text in (*part.heading, f"Select it with {selection}.")]

    def header(name: str, form: int, columns: object = "") -> str:
        return f"DMIG    {name:8}{0:8}{form:8}{_REAL_DOUBLE:8}{0:8}{columns:>24}".rstrip()

    def column(name: str, label: str, entries: Iterable[tuple[int, float]]) -> Iterator[str]:
        yield f"DMIG*   {name:16}{label}"
        yield from (f"*       {labels[row]}{_double(value)}" for row, value in entries)

    for node, point in part.points.items():
        x, y, z = (f"{value:.9E}" for value in point * (abs(point) >= _SMALLEST))
        lines += [f"GRID*   {_fields(node, '', x, y)}", f"*       {_fields(z)}"]
    lines += [f"SPOINT  {node:8}" for node in part.nodes[part.dofs == 0]]
    for name, X in square.items():
        lines.append(header(name, _SYMMETRIC))
        for k, entries in lower_columns(X):
            lines += column(name, labels[k], entries)
    lines.append(header("PAX", _BY_NUMBER, part.B.shape[1]))
    for k, load in enumerate(part.B.T, 1):
        rows = np.flatnonzero(load) if load.any() else np.zeros(1, int)
        lines += column("PAX", _fields(k, 0), zip(rows, load[rows], strict=True))
    return "\n".join([*lines, ""]).encode()


def _fields(*values: object) -> str:
    return "".join(f"{value:>{_WIDTH}}" for value in values)


def _double(value: float) -> str:
    """With as many digits as a field holds: the point goes where the exponent is shortest."""
    sign, digits = "-" * int(value < 0), _WIDTH - len(".D0") - int(value < 0)
    while True:
        mantissa, _, exponent = f"{abs(value):.{digits - 1}e}".replace(".", "").partition("e")
        point = min(max(int(exponent) + 1, 0), digits)
        text = f"{sign}{mantissa[:point]}.{mantissa[point:]}D{int(exponent) + 1 - point}"
        if len(text) <= _WIDTH:
            return text.rjust(_WIDTH)
        digits -= 1


def output4(part: Superelement) -> bytes:
    """As text. The format names no nodes, so DOFMAP has the node and the dof of each row."""
    square = _square(part)
    others = {"PAX": part.B, **{name.upper(): C for name, C in part.outputs.items()}}
    lines = []
    for name, X in (square | others | {"DOFMAP": 1.0 * np.c_[part.nodes, part.dofs]}).items():
        (height, width), form = X.shape, _SYMMETRIC if name in square else _RECTANGULAR
        lines.append(f"{width:8}{height:8}{form:8}{_REAL_DOUBLE:8}{name:8}1P,3E23.16")
        for k, column in enumerate(X.T, 1):
            if len(rows := np.flatnonzero(abs(column) >= _SMALLEST)):
                values = column[rows[0] : rows[-1] + 1]
                lines += _record(k, rows[0] + 1, values * (abs(values) >= _SMALLEST))
        lines += _record(width + 1, 1, np.ones(1))  # a column beyond the last ends the matrix
    return "\n".join([*lines, ""]).encode()


def _record(column: int, row: int, values: Array) -> list[str]:
    numbers = [f"{value:23.16E}" for value in values.tolist()]
    starts = range(0, len(numbers), _PER_LINE)
    return [
        f"{column:8}{row:8}{len(numbers):8}",
        *("".join(numbers[k : k + _PER_LINE]) for k in starts),
    ]

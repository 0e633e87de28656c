"""From a file's indices to a sparse matrix. SciPy trusts indices, so they are checked here."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.patterns import index_type

MIRRORS: dict[str, np.ufunc] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}


def are_within(indices: Array, first: Any, last: Any) -> Array:
    """Which of these numbers are whole, and lie between two bounds or on them."""
    return (indices >= first) & (indices <= last) & (indices == np.floor(indices))


def all_within(indices: Array, first: int, last: int) -> bool:
    """Integers need no arrays in between."""
    if indices.dtype.kind in "iu" and indices.size:
        return first <= int(indices.min()) and int(indices.max()) <= last
    return bool(are_within(indices, first, last).all())


def by_columns(name: str, values: Array, rows: Array, starts: Array, shape: tuple[int, ...]) -> Any:
    """Compressed columns, counted from 0. There may be spare room beyond the entries."""
    if len(shape) != 2 or len(starts) != shape[1] + 1 or not 0 <= shape[0] < 2**62:
        raise ValueError(f"the columns of {name} do not fit its size")
    check_starts(name, starts, min(len(rows), len(values)))
    count = int(starts[-1])
    if not all_within(rows[:count], 0, shape[0] - 1):
        raise ValueError(f"{name} has an entry outside its {shape[0]} rows")
    kind = index_type(max(count, *shape))
    rows = rows[:count].astype(kind, copy=False)
    return sp.csc_array((values[:count], rows, starts.astype(kind)), shape)


def check_starts(name: str, starts: Array, count: int) -> None:
    if starts[0] or (starts[1:] < starts[:-1]).any() or not all_within(starts, 0, count):
        raise ValueError(f"the columns of {name} are out of order")


def mirrored(rows: Array, columns: Array, values: Array, shape: Any, symmetry: str) -> Any:
    """The whole matrix from one triangle, or as it is if the symmetry is "general"."""
    if symmetry != "general":
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, MIRRORS[symmetry](values[off])]
    return sp.coo_array((values, (rows, columns)), shape)


def unfit_for_diagonal(rows: Array, columns: Array, values: Array, symmetry: str) -> Array:
    # The diagonal of a computed Hermitian matrix is real only up to rounding.
    unfit = rows == columns
    diagonal = values[unfit]
    unfit[unfit] = ~np.isclose(diagonal, MIRRORS[symmetry](diagonal), 1e-12, 0, equal_nan=True)
    return unfit


def listed_with_mirror(rows: Array, columns: Array) -> Array:
    """Which entries lie above the diagonal, and have their image below it listed too."""
    above, below = rows < columns, rows > columns
    if not (above.any() and below.any()):
        return np.zeros(len(rows), bool)
    pairs = np.maximum(rows, columns) + 1j * np.minimum(rows, columns)
    return above & np.isin(pairs, pairs[below])

"""Panels, and their products with a real matrix whose rows are spread over the ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.halo import Halo
from lrtan_sparse.parallel.threads import in_parts, row_parts
from lrtan_sparse.solvers.panels import kernels
from lrtan_sparse.solvers.panels.kernels import Csr, Width

NARROW, WIDEST = tuning.BLOCK_WIDTH // 2, tuning.BLOCK_WIDTH  # each width is compiled on its own
_ALL: Array = np.zeros(0, np.intp)  # in place of a list of rows


def lanes_of(panel: Array) -> Width:
    return (0,) * panel.shape[1]


def copy_scaled(X: Array, scales: Array, Y: Array) -> Array:
    """Y = X · scales on the leading columns, each block in its own order and precision."""
    in_parts(row_parts(len(X), X.size), kernels.copy, X, scales, Y)
    return Y


def panel_of(X: Array) -> Array:
    """Up to `WIDEST` real columns, filled up with zeros."""
    count = X.shape[1]
    panel = np.zeros((len(X), next(width for width in (1, NARROW, WIDEST) if width >= count)))
    return copy_scaled(X, np.ones(count), panel)


def by_panels(operator: Callable[[Array], Array], X: Array) -> Array:
    """A real linear operator on square panels, applied to any real block."""
    Y = np.empty(X.shape, order="F")
    for first in range(0, X.shape[1], WIDEST):
        part = Y[:, first : first + WIDEST]
        copy_scaled(operator(panel_of(X[:, first : first + WIDEST])), np.ones(part.shape[1]), part)
    return Y


def unsigned(starts: Array, columns: Array, values: Array) -> Csr:
    """Signed indices would be checked for counting from the end. Narrow ones are not copied."""
    is_narrow = columns.itemsize == 4 or max(len(columns), columns.max(initial=0)) < 2**31
    signed, kind = (np.int32, np.uint32) if is_narrow else (np.int64, np.uint64)
    return np.asarray(starts, signed).view(kind), np.asarray(columns, signed).view(kind), values


def split_by_owner(rows: Any, columns: Layout) -> tuple[Any, Any]:
    """The entries in this rank's columns, which then count from 0, and the others."""
    starts, indices, values = rows.indptr, rows.indices, rows.data
    is_own = (columns.first <= indices) & (indices < columns.first + columns.count)
    foreign = np.flatnonzero(~is_own)
    before = foreign.searchsorted(starts).astype(starts.dtype)
    own = values[is_own], indices[is_own] - indices.dtype.type(columns.first), starts - before
    return (
        sp.csr_array(own, (rows.shape[0], columns.count)),
        sp.csr_array((values[foreign], indices[foreign], before), rows.shape),
    )


def _without_empty_rows(starts: Array, columns: Array, values: Array) -> tuple[Csr, Array]:
    """Also returns the rows that are left."""
    rows = np.flatnonzero(np.diff(starts))
    return unsigned(np.append(starts[rows], starts[-1]), columns, values), rows


class PanelMatrix:
    """A matrix as its two parts of `split_by_owner`, whose values it shares. Collective.

    One that `is_border` has few rows with entries, and can only be added.
    """

    def __init__(self, own: Any, foreign: Any, columns: Layout, is_border: bool = False) -> None:
        needed, places = np.unique(foreign.indices, return_inverse=True)
        parts = own.indptr, own.indices, own.data
        self._own_rows: Array
        self.own, self._own_rows = (
            _without_empty_rows(*parts) if is_border else (unsigned(*parts), _ALL)
        )
        self.foreign, self._foreign_rows = _without_empty_rows(foreign.indptr, places, foreign.data)
        self._halo = Halo(columns, needed) if columns.ranks.size > 1 else None
        self.rows = own.shape[0]

    @classmethod
    def of(cls, rows: Any, columns: Layout) -> "PanelMatrix":
        return cls(*split_by_owner(rows, columns), columns)

    def times(self, X: Array) -> Array:
        """M X for any real block, stored by columns. M must be square."""
        return by_panels(lambda panel: self.into(panel, np.empty_like(panel), 1, False), X)

    def into(self, X: Array, Y: Array, weight: float, adds: bool) -> Array:
        """Y = weight M X for two panels, or Y += the same."""
        ghosts = self._halo.of(X) if self._halo else X[:0]
        multiply(self.own, weight, X, Y, adds, self._own_rows)
        if len(ghosts):
            multiply(self.foreign, weight, ghosts, Y, True, self._foreign_rows)
        return Y


def multiply(M: Csr, weight: float, X: Array, Y: Array, adds: bool, rows: Array = _ALL) -> None:
    """The same on this rank alone."""
    parts, X = row_parts(len(M[0]) - 1, len(M[1])), X.view()
    X.flags.writeable = False  # as PETSc's vectors are, so one compiled loop serves both
    in_parts(parts, kernels.product, M, float(weight), X, Y, adds, rows, lanes_of(X))

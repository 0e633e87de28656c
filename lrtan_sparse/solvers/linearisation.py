"""M q'' + damping q' + K q = B u as a first-order pencil that is solved at the size of q.

The state is q₁, q₁', q₂, q₂', ..., so each rank keeps its unknowns. In blocks,

    sE − A = [[a I, −b I], [K, S]]   with a = s, b = 1 and S = sM + damping,

and eliminating one half leaves Q = b K + a S = s²M + s damping + K.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import index_type, on_one_pattern
from lrtan_sparse.solvers.backend import Engine, Matrix, Structure


def first_order(M: Any, damping: Any, K: Any, first: int) -> tuple[Any, Any]:
    """Local rows of A and E, given those of the three matrices from the row `first` on."""
    M, damping, K = on_one_pattern(M, damping, K)
    count, size = M.shape
    lengths = np.column_stack([np.full(count, 2), 2 * np.diff(M.indptr)]).ravel()
    indptr, lower = np.r_[0, np.cumsum(lengths)], _in_odd_rows(lengths)
    indices: Array = np.empty(len(lower), index_type(max(2 * size, len(lower))))
    indices[~lower] = np.arange(2 * first, 2 * (first + count))
    indices[lower] = (2 * M.indices.astype(indices.dtype)[:, None] + [0, 1]).ravel()

    def matrix(upper: list[int], left: Array, right: Array) -> Any:
        data = np.empty(len(lower), np.result_type(left, right))
        data[~lower], data[lower] = np.tile(upper, count), np.column_stack([left, right]).ravel()
        return sp.csr_array((data, indices, indptr.astype(indices.dtype)), (2 * count, 2 * size))

    return matrix([0, 1], -K.data, -damping.data), matrix([1, 0], 0 * M.data, M.data)


def stacked(positions: Array, velocities: Array) -> Array:
    """A tall block of the first-order state from its two halves."""
    rows, columns = positions.shape
    X = np.empty((2 * rows, columns), np.result_type(positions, velocities), "F")
    X[::2], X[1::2] = positions, velocities
    return X


def _in_odd_rows(lengths: Array) -> Array:
    """For each entry of rows with these lengths, whether it is in a velocity's equation."""
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


class BlockElimination:
    """A factorisation of a combination of `first_order`'s A and E, by one of Q. Collective."""

    def __init__(self, engine: Engine, layout: Layout, structure: Structure) -> None:
        self._engine, self._half = engine, Layout.of(layout.ranks, layout.count // 2)
        self._factors = engine.factorization(self._half, structure)
        self._S: Matrix | None = None
        self._a = self._b = np.zeros((0, 1))

    def factor(self, K: Any) -> None:
        half, lengths = self._half, np.diff(K.indptr)
        lower = _in_odd_rows(lengths)
        upper, blocks = K.data[~lower].reshape(-1, 2), K.data[lower].reshape(-1, 2)
        self._a, self._b = upper[:, :1], -upper[:, 1:]
        a, b = (self._a[0, 0], self._b[0, 0]) if half.count else (0, 0)
        pattern = K.indices[lower][::2] // 2, np.r_[0, np.cumsum(lengths[1::2] // 2)]
        Q, S = (
            sp.csr_array((data, *pattern), (half.count, half.size))
            for data in (b * blocks[:, 0] + a * blocks[:, 1], blocks[:, 1].copy())
        )
        if self._S is not None:
            self._S.close()
        self._S, self._of_mass = self._engine.matrix(half, S), half.ranks.all(not self._b.any())
        self._factors.factor(Q)

    def solve(self, X: Array, transposed: bool) -> Array:
        assert self._S is not None
        f, g, a, b = X[::2], X[1::2], self._a, self._b
        if self._of_mass:
            return stacked(f / a, self._factors.solve(a * g, transposed))
        if transposed:
            y = self._factors.solve(b * f + a * g, True)
            return stacked((self._S.times(y, True) - g) / b, y)
        q = self._factors.solve(b * g + self._S.times(f), False)
        return stacked(q, (a * q - f) / b)

    def close(self) -> None:
        self._factors.close()
        if self._S is not None:
            self._S.close()

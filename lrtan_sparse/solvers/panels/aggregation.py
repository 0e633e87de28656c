"""One level of smoothed aggregation (Vaněk, Mandel and Brezina, 1996), on any number of ranks.

Each aggregate of unknowns gets six coarse ones, as a rigid body has. So the interpolation is a BSR
array with blocks of 1 × 6, whose products are several times as fast as those of single entries.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import index_type, with_values

MOTIONS = 6  # of a rigid body
_ENTRIES_AT_ONCE = 2**22  # of the matrix, which bounds the memory of the products


def aggregates_of(layout: Layout, K: Any) -> Any:
    """A column for each group of neighbouring unknowns. No group has rows of two ranks."""
    from pyamg.aggregation.aggregate import standard_aggregation  # slow to import

    own = with_values(K, np.ones(K.nnz, np.int8))[:, layout.first : layout.first + layout.count]
    if not layout.count:
        return sp.csr_array((0, 0))
    indices = own.indices.astype(np.int32, copy=False), own.indptr.astype(np.int32)
    return sp.csr_array(standard_aggregation(sp.csr_array((own.data, *indices), own.shape))[0])


def tentative(layout: Layout, aggregates: Any, smooth: Array, diagonal: Array) -> tuple[Any, Array]:
    """The interpolation by the six local shapes that best span the smooth vectors.

    Also returns those vectors on the coarse level. Collective.
    """
    sums, count = sp.csr_array(aggregates.T * diagonal), smooth.shape[1]
    grams = np.stack([sums @ (smooth * smooth[:, [k]]) for k in range(count)], axis=1)
    squares, shapes = (X[..., : -MOTIONS - 1 : -1] for X in np.linalg.eigh(grams))
    sizes = np.sqrt(squares * (squares > tuning.EXACT * squares[:, :1]))[:, None]
    mixes, owners = shapes / np.where(sizes, sizes, np.inf), aggregates.indices
    members = smooth[np.diff(aggregates.indptr) > 0]
    values = sum(members[:, [k]] * mixes[owners, k] for k in range(count))
    coarse = Layout.of(layout.ranks, aggregates.shape[1])
    blocks = np.reshape(values, (-1, 1, MOTIONS)), owners + coarse.first, aggregates.indptr
    T = sp.bsr_array(blocks, (layout.count, MOTIONS * coarse.size))
    return T, (shapes * sizes).swapaxes(1, 2).reshape(-1, count)


class Products:
    """Those of a matrix with interpolations. Collective throughout."""

    def __init__(self, layout: Layout, K: Any) -> None:
        self._layout, self._K, ranks = layout, K, layout.ranks
        is_needed = np.zeros(layout.size, bool)
        is_needed[K.indices] = is_needed[layout.first : layout.first + layout.count] = True
        needed, self._places = (
            np.flatnonzero(is_needed),
            is_needed.cumsum(dtype=K.indices.dtype) - 1,
        )
        parts = np.split(needed, needed.searchsorted(ranks.gather(layout.first)[1:]))
        self._needed = needed
        self._asked = [rows - layout.first for rows in ranks.exchange(parts)]
        pieces = max(1, K.nnz // _ENTRIES_AT_ONCE)
        self._pieces = np.array_split(np.arange(layout.count), pieces)

    def _times(self, P: Any) -> Any:
        """Some rows and those rows of K P, piece by piece."""
        whole = _stacked(self._layout.ranks.exchange([_rows(P, rows) for rows in self._asked]))
        for rows in self._pieces:
            K = self._K[rows[0] : rows[-1] + 1] if len(rows) else self._K
            blocks = K.data[:, None, None], self._places[K.indices], K.indptr
            yield rows, sp.bsr_array(blocks, (len(rows), whole.shape[0])) @ whole

    def spectral_radius(self, diagonal: Array) -> float:
        """About that of K over its diagonal, by the power method."""
        layout, x, whole = (
            self._layout,
            self._layout.random(1)[:, 0] - 0.5,
            np.zeros(self._layout.size),
        )
        for _ in range(tuning.POWER_STEPS):
            whole[self._needed] = np.concatenate(layout.ranks.exchange([x[k] for k in self._asked]))
            x, last = self._K @ whole / diagonal, x
        now, before = layout.ranks.sum([diagonal @ x**2, diagonal @ last**2])
        return float(np.sqrt(now / before))

    def smoothed(self, T: Any, steps: Array) -> Any:
        """T after one step of Jacobi's method, with this length in each row."""
        parts = []
        for rows, product in self._times(T):
            product.data *= -np.repeat(steps[rows], np.diff(product.indptr))[:, None, None]
            parts.append(product + _rows(T, rows))
        return _stacked(parts)

    def galerkin(self, P: Any, count: int) -> Any:
        """This rank's `count` rows of Pᵀ K P. A coarse unknown without a shape stands alone."""
        ranks, coarse = self._layout.ranks, Layout.of(self._layout.ranks, count)
        parts = [(_rows(P, rows).T @ product).tocsr() for rows, product in self._times(P)]
        spans = ranks.gather((coarse.first, coarse.first + count))
        own = _sum(ranks.exchange([_sum([M[a:b] for M in parts]) for a, b in spans]))
        alone = sp.diags_array(
            [1.0 * (own.diagonal(coarse.first) == 0)], offsets=[coarse.first], shape=own.shape
        )
        own = sp.csr_array(own + alone) if count else own
        own.sort_indices()
        return own


def _sum(matrices: list[Any]) -> Any:
    """By halves, so that no entry is copied often."""
    half = len(matrices) // 2
    return _sum(matrices[:half]) + _sum(matrices[half:]) if half else matrices[0]


def _rows(P: Any, rows: Array) -> Any:
    shape = P.shape[0], P.shape[1] // MOTIONS
    numbers = sp.csr_array((np.arange(len(P.indices)), P.indices, P.indptr), shape)[rows]
    blocks = P.data[numbers.data], numbers.indices, numbers.indptr
    return sp.bsr_array(blocks, (len(rows), P.shape[1]))


def _stacked(parts: list[Any]) -> Any:
    starts = np.r_[0, np.concatenate([np.diff(P.indptr) for P in parts]).cumsum()]
    starts = starts.astype(index_type(starts[-1]))
    blocks = *(np.concatenate([getattr(P, x) for P in parts]) for x in ("data", "indices")), starts
    return sp.bsr_array(blocks, (len(starts) - 1, parts[0].shape[1]))

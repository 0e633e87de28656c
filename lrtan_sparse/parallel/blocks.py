"""Tall blocks and sparse matrices whose rows are spread over the ranks. All is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.parallel.threads import in_parts, row_parts


@dataclass(frozen=True)
class Layout:
    """This rank owns `count` of the `size` rows, from row `first` on."""

    ranks: Ranks
    size: int
    first: int
    count: int

    @classmethod
    def of(cls, ranks: Ranks, count: int) -> "Layout":
        """The layout in which this rank has `count` rows."""
        counts = ranks.gather(count)
        return cls(ranks, sum(counts), sum(counts[: ranks.rank]), count)

    def inner(self, X: Array, Y: Array) -> Array:
        """X* Y."""
        parts = row_parts(len(X), X.size + Y.size)
        return self.ranks.sum(sum(in_parts(parts, lambda a, b: X[a:b].conj().T @ Y[a:b])))

    def combined(self, X: Array, T: Array) -> Array:
        """X T."""
        return combine(X, T)

    def norms(self, X: Array) -> Array:
        """The Euclidean norm of each column."""
        return np.sqrt(self.ranks.sum([np.vdot(x, x).real for x in X.T]))

    def peaks(self, X: Array) -> Array:
        """The largest modulus in each column, and infinity where a column holds NaN."""
        if np.iscomplexobj(X):
            local = abs(X).max(axis=0, initial=0.0)
        else:  # without a copy of X
            local = np.maximum(X.max(axis=0, initial=0.0), -X.min(axis=0, initial=0.0))
        return self.ranks.max(np.where(np.isnan(local), np.inf, local))

    def random(self, columns: int, seed: int = 0) -> Array:
        """Entries from [0, 1) that do not depend on the number of ranks."""
        stream = np.random.PCG64(seed).advance(self.first * columns)
        return np.asfortranarray(np.random.Generator(stream).random((self.count, columns)))

    def identity(self) -> Array:
        """This rank's rows of the identity matrix."""
        return np.eye(self.count, self.size, self.first)

    def orthonormal(self, X: Array, dependent: float = tuning.ROUNDING) -> Array:
        """An orthonormal basis of X's columns, without those that depend on the others."""
        for _ in range(2):  # the first pass is only accurate to the square of X's condition
            X = combine(X, self.whitening(X, dependent))
        return X

    def qr(self, X: Array) -> Array:
        """The Q of X = Q R, which keeps even a direction that is far smaller than the others."""
        Q, R = np.linalg.qr(X)
        factors = self.ranks.gather(R)
        mixes = self.ranks.on_root(lambda: np.linalg.qr(np.vstack(factors))[0])
        first = sum(map(len, factors[: self.ranks.rank]))
        return combine(Q, mixes[first : first + len(R)])

    def whitening(self, X: Array, dependent: float = tuning.ROUNDING) -> Array:
        """A small matrix T that makes the columns of X T nearly orthonormal."""
        gram = self.inner(X, X)

        def decide() -> Array:
            scale = 1 / np.sqrt(np.where(gram.diagonal() == 0, 1, gram.diagonal().real))
            values, vectors = np.linalg.eigh(scale[:, None] * gram * scale)
            keep = values > dependent * values.max(initial=0.0)
            return scale[:, None] * vectors[:, keep] / np.sqrt(values[keep])

        return self.ranks.on_root(decide)


def own_rows(size: int, rank: int, ranks: int) -> range:
    """A rank's rows when they are dealt evenly."""
    return range(size * rank // ranks, size * (rank + 1) // ranks)


def in_scalars(scalar: Any, operator: Callable[[Array], Array], X: Array) -> Array:
    """Apply a linear operator that takes only one type of scalars to a real or complex block."""
    if np.iscomplexobj(X) and np.dtype(scalar).kind != "c":
        real, imag = np.hsplit(operator(side_by_side(X.real, X.imag)), 2)
        return real + 1j * imag
    return operator(np.asfortranarray(X, scalar))


def combine(X: Array, T: Array) -> Array:
    """X T for a small T, stored by columns as the solvers want it."""
    if len(parts := row_parts(len(X), X.size)) == 2 or T.ndim != 2:
        return (T.T @ X.T).T
    Y = np.empty((len(X), T.shape[1]), np.result_type(X, T), order="F")
    in_parts(parts, lambda a, b: np.matmul(T.T, X[a:b].T, out=Y[a:b].T))
    return Y


def side_by_side(*blocks: Array) -> Array:
    """The blocks as one, stored by columns."""
    return np.vstack([X.T for X in blocks]).T


def sent(M: Any, parts: Sequence[slice | Array], ranks: Ranks) -> Any:
    """Send the local rows `parts[r]` to each rank r, and stack those that arrive, in rank order."""
    arrived = ranks.exchange([M[part] for part in parts])
    return sp.vstack(arrived, "csr") if sp.issparse(M) else np.asfortranarray(np.vstack(arrived))


def overlaps(first: int, wanted: Sequence[tuple[int, int]]) -> list[slice]:
    """For local rows that start at `first`, those within each wanted (first, count)."""
    return [slice(max(0, start - first), max(0, start + count - first)) for start, count in wanted]


def rows_in(layout: Layout, M: Any, first: int) -> Any:
    """The layout's rows of a matrix whose local rows start at `first`."""
    return sent(M, overlaps(first, layout.ranks.gather((layout.first, layout.count))), layout.ranks)


def looked_up(layout: Layout, values: Array, places: Array) -> Array:
    """`whole[places]`, for a vector of which each rank has only its own rows as `values`."""
    ranks, (wanted, back) = layout.ranks, np.unique(places, return_inverse=True)
    asked = ranks.exchange(np.split(wanted, wanted.searchsorted(ranks.gather(layout.first)[1:])))
    return np.concatenate(ranks.exchange([values[rows - layout.first] for rows in asked]))[back]


def placed(layout: Layout, X: Array, places: Array) -> Array:
    """The layout's rows of a block that has the local rows X at `places`, and zeros elsewhere.

    Rows with a negative place are dropped.
    """
    ranks = layout.ranks
    owners = np.searchsorted(ranks.gather(layout.first), places, side="right") - 1
    parts = [np.flatnonzero(owners == rank) for rank in range(ranks.size)]
    block = np.zeros((layout.count, X.shape[1]), X.dtype)
    block[sent(places[:, None], parts, ranks)[:, 0] - layout.first] = sent(X, parts, ranks)
    return block


def transposed_rows(layout: Layout, M: Any) -> Any:
    """The layout's rows of Mᵀ, for a CSR array whose rows are spread in rank order."""
    columns = sp.csc_array(M)
    spans = layout.ranks.gather((layout.first, layout.first + layout.count))
    arrived = layout.ranks.exchange([columns[:, start:end] for start, end in spans])
    return sp.csr_array(sp.vstack(arrived, format="csc").T)


def is_symmetric(layout: Layout, M: Any) -> bool:
    """Whether M equals its plain transpose, up to the rounding of its assembly."""
    gaps, sums = (abs(X).sum(axis=1) for X in (M - transposed_rows(layout, M), M))
    return layout.ranks.all((gaps <= tuning.ROUNDING * sums).all())

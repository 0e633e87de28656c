"""Gram-Schmidt orthogonalisation, for small blocks and for those that are spread over ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.model import Array


class Space(Protocol):
    """The inner product. For a block that is spread over the ranks, its `Layout` is one."""

    def inner(self, X: Array, Y: Array) -> Array: ...
    def combined(self, X: Array, T: Array) -> Array: ...
    def norms(self, X: Array) -> Array: ...
    def whitening(self, X: Array) -> Array: ...


@dataclass(frozen=True)
class SmallSpace:
    """For blocks on one rank. Only the first `rows` count, and the others follow along."""

    least: float  # a direction that is no longer than this is dropped
    rows: int | None = None

    def inner(self, X: Array, Y: Array) -> Array:
        return (Y[: self.rows].conj().T @ X[: self.rows]).conj().T

    def combined(self, X: Array, T: Array) -> Array:
        return (T.T @ X.T).T

    def norms(self, X: Array) -> Array:
        return np.linalg.norm(X[: self.rows], axis=0)

    def whitening(self, X: Array) -> Array:
        """T such that X T is orthonormal. Pivoting keeps directions of any size apart."""
        if not X.size:
            return X[:0, :0]
        R, order = la.qr(X[: self.rows], mode="r", pivoting=True)
        k = np.count_nonzero(abs(R.diagonal()) > self.least)
        return np.eye(len(order))[:, order[:k]] @ np.linalg.inv(R[:k, :k])


def gram_schmidt(
    space: Space,
    V: Array,
    X: Array,
    least: float,
    growth: float = 1.0,
    purged: Callable[[Array], Array] = lambda X: X,
) -> Array:
    """Orthonormal columns for what X adds to the orthonormal V by more than `least`.

    A second pass makes that exact to rounding. It is skipped if the first has magnified no column
    by `growth`. `purged` removes what the columns must not hold, which magnifying brings back.
    """
    for shortest in least, 1 / 2:
        X = purged(X)
        X = X - space.combined(V, space.inner(V, X))
        X = X if (is_new := space.norms(X) > shortest).all() else X[:, is_new]
        X = space.combined(X, mix := space.whitening(X))
        if abs(mix).max(initial=0) < growth:
            break
    return X


def widened(W: Array, X: Array) -> Array:
    """A small orthonormal basis, followed by what is new in the columns X."""
    X = X / np.maximum(np.linalg.norm(X, axis=0), tuning.TINY)
    return np.hstack([W, gram_schmidt(SmallSpace(tuning.NEW), W, X, tuning.NEW)])

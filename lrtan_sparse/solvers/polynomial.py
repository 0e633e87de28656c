"""A matrix polynomial, such as sE − A or s²M + s·damping + K: its products and its rows."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, looked_up, transposed_rows
from lrtan_sparse.parallel.patterns import row_sums, with_values, without_zeros
from lrtan_sparse.solvers.backend import Engine

# A factor for each term, as a real number where it is real.
Weights = tuple[complex, ...]


class Polynomial:
    """Sparse terms, the highest power of s first, and their sums. Every method is collective.

    With `dual` it stands for the transposed terms, at no cost.
    """

    keeps_pattern = False  # whether all combinations have one pattern, and can share an analysis
    is_linearisation = False  # whether it is the first-order form of a second-order model

    def __init__(self, engine: Engine, layout: Layout, terms: Sequence[Any], dual: bool) -> None:
        self.engine, self.layout, self.dual = engine, layout, dual
        self.terms = list(terms)  # this rank's rows as they were given
        self._matrices = [engine.matrix(layout, without_zeros(M)) for M in terms]
        self.is_real = not any(np.iscomplexobj(M.data) for M in terms)
        self._row_sums = [row_sums(M) for M in terms]
        self.symmetric_terms = [self._is_symmetric(k) for k in range(len(terms))]
        self.is_symmetric = all(self.symmetric_terms)
        self.solves_symmetric = self.is_symmetric  # whether the matrices that get factored are
        # For each side, the columns that this rank's rows touch, and each entry's place there.
        self._touched: dict[bool, tuple[Array, list[Array]]] = {}

    def weights(self, s: complex) -> Weights:
        """The factors of the terms that give the polynomial's value at s."""
        raise NotImplementedError

    def on(self, layout: Layout, terms: Sequence[Any]) -> "Polynomial":
        """The same polynomial on other ranks, given their rows of the stored terms."""
        raise NotImplementedError

    @property
    def degree(self) -> int:
        return len(self.terms) - 1

    @property
    def looks_elliptic(self) -> bool:
        """Whether the model is like diffusion, so that multigrid suits it."""
        return False

    @property
    def looks_elastic(self) -> bool:
        """Whether the model is a structure whose K and M are real, symmetric and look definite."""
        return False

    @cached_property
    def rate(self) -> float:
        """‖A‖/‖E‖ or √(‖K‖/‖M‖): a unit of frequency that follows the model's time scale."""
        mass, stiffness = self.layout.ranks.sum([self._row_sums[k].sum() for k in (0, -1)])
        return float((stiffness / mass) ** (1 / self.degree)) if mass and stiffness else 1.0

    @cached_property
    def mean_rate(self) -> float:
        """A unit of frequency from the ratios of the diagonals, which no scaling changes."""
        mass, stiffness = (abs(self.terms[k].diagonal(self.layout.first)) for k in (0, -1))
        logs = np.log(stiffness[both := (mass > 0) & (stiffness > 0)]) - np.log(mass[both])
        total, count = self.layout.ranks.sum([logs.sum(), len(logs)])
        return float(np.exp(total / count / self.degree)) if count else self.rate

    @property
    def masses(self) -> Array:
        """The row sums of |E| or |M|, as a column. They are zero in algebraic equations."""
        return self.row_sums(self.only(0))

    def only(self, term: int) -> Weights:
        """The weights that pick out one term."""
        return tuple(float(k == term) for k in range(len(self.terms)))

    def stored_side(self, transposed: bool) -> bool:
        """Whether the stored matrices must be transposed to give this side of the polynomial."""
        return transposed != self.dual and not self.is_symmetric

    def term(self, k: int, X: Array, transposed: bool = False) -> Array:
        """The k-th term times X."""
        return self._matrices[k].times(X, self.stored_side(transposed))

    def sum_into(
        self, weights: Iterable[float], X: Array, Y: Array, transposed: bool, adds: bool = False
    ) -> None:
        """Y = a real combination times X, or Y += the same, for panels as in `panels/`."""
        for matrix, weight in zip(self._matrices, weights, strict=True):
            if weight:
                matrix.into(X, Y, weight, adds, self.stored_side(transposed))
                adds = True

    def product(self, weights: Weights, X: Array, transposed: bool) -> Array:
        """A combination times X."""
        return self.residual(tuple(-w for w in weights), np.zeros_like(X), X, transposed)

    def residual(self, weights: Weights, X: Array, V: Array, transposed: bool) -> Array:
        """X minus a combination times V, from the terms and not from a solver's own matrix."""
        residual = np.array(X, np.result_type(X, V, *weights), order="F")
        for k, weight in reversed(list(enumerate(weights))):
            if weight:
                product = self.term(k, V, transposed).astype(residual.dtype, copy=False)
                product *= weight
                residual -= product
        return residual

    def combination(self, weights: Weights, side: bool = False) -> Any:
        """This rank's rows of a weighted sum of the stored terms, or of its transpose."""
        return self._sum(weights, self.terms_of(side))

    def terms_of(self, side: bool) -> list[Any]:
        """This rank's rows of the stored terms, or of their transposes."""
        return self._transposed_terms if side else self.terms

    def _sum(self, weights: Weights, terms: Sequence[Any]) -> Any:
        first, *others = (weight * M for weight, M in zip(weights, terms, strict=True) if weight)
        dtype = np.result_type(*weights, *(M.dtype for M in terms))
        return sum(others, first).astype(dtype, copy=False)

    def extended_product(self, weights: Weights, X: Array, transposed: bool = False) -> Array:
        """A combination times X in long doubles, for products in which most digits cancel."""
        side = self.stored_side(transposed)
        terms = self.terms_of(side)
        if side not in self._touched:
            needed = np.unique(np.concatenate([np.unique(M.indices) for M in terms]))
            columns = [needed.searchsorted(M.indices).astype(M.indices.dtype) for M in terms]
            self._touched[side] = needed, columns
        needed, columns = self._touched[side]
        X, product = _extended(looked_up(self.layout, X, needed)), np.zeros(1)
        for weight, M, indices in zip(weights, terms, columns, strict=True):
            if weight:
                rows = sp.csr_array((_extended(M.data), indices, M.indptr), (M.shape[0], len(X)))
                product = product + weight * (rows @ X)
        return product

    @cached_property
    def _transposed_terms(self) -> list[Any]:
        return [transposed_rows(self.layout, M) for M in self.terms]

    def absolute(self, weights: Weights, X: Array, transposed: bool = False) -> Array:
        """Σ |weight| |term| |X|, the scale of the rounding in a combination times X."""
        moduli = [with_values(M, abs(M.data)) for M in self.terms]
        matrix = self.engine.matrix(self.layout, self._sum(tuple(map(abs, weights)), moduli))
        Y = matrix.times(abs(X), self.stored_side(transposed))
        matrix.close()
        return Y

    def row_sums(self, weights: Weights, transposed: bool = False) -> Array:
        """The row sums of Σ |weight| |term|, as a column."""
        sums = self._column_sums if self.stored_side(transposed) else self._row_sums
        return np.sum([abs(w) * x for w, x in zip(weights, sums, strict=True)], 0)[:, None]

    @cached_property
    def _column_sums(self) -> list[Array]:
        ones, terms = np.ones((self.layout.count, 1)), range(len(self.terms))
        return [self.absolute(self.only(k), ones, not self.dual)[:, 0] for k in terms]

    def _is_symmetric(self, k: int) -> bool:
        """Whether the k-th term and its transpose give the same product with a random vector."""
        x = self.layout.random(1)
        gap = abs(self._matrices[k].times(x) - self._matrices[k].times(x, True))[:, 0]
        return self.layout.ranks.all((gap <= tuning.ROUNDING * self._row_sums[k]).all())

    def close(self) -> None:
        for matrix in self._matrices:
            matrix.close()


class Quadratic(Polynomial):
    """s²M + s·damping + K, at the size of the displacements. `shift` moves the poles left."""

    def __init__(self, engine: Engine, layout: Layout, terms: Sequence[Any], shift: float) -> None:
        super().__init__(engine, layout, terms, dual=False)
        self.shift = shift

    def weights(self, s: complex) -> Weights:
        s = (s if s.imag else s.real) + self.shift
        return s * s, s, 1.0

    def on(self, layout: Layout, terms: Sequence[Any]) -> Polynomial:
        return Quadratic(self.engine, layout, terms, self.shift)

    @cached_property
    def looks_elastic(self) -> bool:
        M, K = (self.terms[k].diagonal(self.layout.first).real for k in (0, 2))
        is_symmetric = self.is_real and self.symmetric_terms[0] and self.symmetric_terms[2]
        return self.layout.ranks.all(is_symmetric and (K > 0).all() and (M >= 0).all())


def _extended(X: Array) -> Array:
    return X.astype(np.clongdouble if np.iscomplexobj(X) else np.longdouble)

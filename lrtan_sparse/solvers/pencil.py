"""The pencil sE − A of a first-order model, and its matrix at one shift."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import on_one_pattern, with_values
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.polynomial import Polynomial, Weights

MASS = complex(np.inf)  # the shift that stands for E itself

_E, _A = 0, 1


class Pencil(Polynomial):
    """The terms E and A, on one pattern. `shift` moves all poles to the left.

    With `is_linearisation`, they are those of `first_order`.
    """

    keeps_pattern = True

    def __init__(
        self,
        engine: Engine,
        layout: Layout,
        A: Any,
        E: Any,
        dual: bool = False,
        is_linearisation: bool = False,
        shift: float = 0.0,
    ) -> None:
        E, A = on_one_pattern(E, A)
        A = self._sum((-shift, 1.0), [E, A]) if shift else A
        super().__init__(engine, layout, [E, A], dual)
        self.is_linearisation = is_linearisation
        if is_linearisation:
            self.is_symmetric = False
            self.solves_symmetric = self._has_symmetric_blocks()

    def weights(self, s: complex) -> Weights:
        return (1.0, 0.0) if s == MASS else (s if s.imag else s.real, -1.0)

    def on(self, layout: Layout, terms: Sequence[Any]) -> "Pencil":
        return Pencil(self.engine, layout, terms[_A], terms[_E], self.dual, self.is_linearisation)

    def A(self, X: Array, transposed: bool = False) -> Array:
        return self.term(_A, X, transposed)

    def E(self, X: Array, transposed: bool = False) -> Array:
        return self.term(_E, X, transposed)

    def extended_A(self, X: Array) -> Array:
        """A X in long doubles, for the smooth modes of a stiff model, where most digits cancel."""
        product = self.extended_product(self.only(_A), X)
        return np.asfortranarray(product, complex if np.iscomplexobj(product) else float)

    def _sum(self, weights: Weights, terms: Sequence[Any]) -> Any:
        (e, a), (E, A) = weights, terms
        return with_values(A, e * E.data + a * A.data)

    @cached_property
    def _transposed_terms(self) -> list[Any]:
        return on_one_pattern(*super()._transposed_terms)

    @property
    def mass_diagonal(self) -> Array:
        return self.terms[_E].diagonal(self.layout.first)

    @cached_property
    def looks_elliptic(self) -> bool:
        """Whether the model is like diffusion, with at most mild convection.

        E and −A are then real with positive diagonals, and A is mostly symmetric.
        """
        positive = (
            self.is_real
            and not self.is_linearisation
            and (self.mass_diagonal > 0).all()
            and (self.terms[_A].diagonal(self.layout.first) < 0).all()
        )
        if not self.layout.ranks.all(positive):
            return False
        if self.is_symmetric:
            return True
        x, sums = self.layout.random(1) - 0.5, self.row_sums(self.only(_A))
        plain, transposed = (self.A(x, side) / sums for side in (False, True))
        skew, symmetric = (self.layout.norms(plain + sign * transposed)[0] for sign in (-1, 1))
        return bool(skew < tuning.MILD_SKEW * symmetric)

    @property
    def looks_definite(self) -> bool:
        """Whether the model is like diffusion without any convection."""
        return self.is_symmetric and self.looks_elliptic

    @property
    def is_undamped(self) -> bool:
        """Whether this is a second-order model in which no velocity acts on another."""
        return self.is_linearisation and self.layout.ranks.all(
            not (rows := self.terms[_A][1::2]).data[rows.indices % 2 == 1].any()
        )

    def dense(self) -> list[Array]:
        """E and A whole and dense on rank 0, and empty elsewhere. For small models only."""
        wholes = [self.layout.ranks.stacked(M.toarray()) for M in self.terms]
        return [whole.T if self.dual else whole for whole in wholes]

    def _has_symmetric_blocks(self) -> bool:
        """Whether K, M and the damping are symmetric: the blocks in the rows of the velocities."""
        x, symmetric = self.layout.random(1), True
        x[::2] = x[1::2]
        halves = [x * (np.arange(len(x)) % 2 == k)[:, None] for k in (0, 1)]
        for matrix, sums in zip(self._matrices, self._row_sums, strict=True):
            transposed = matrix.times(halves[1], True)[:, 0]
            for k in 0, 1:
                gap = abs(matrix.times(halves[k])[1::2, 0] - transposed[k::2])
                symmetric &= (gap <= tuning.ROUNDING * sums[1::2]).all()
        return self.layout.ranks.all(symmetric)


@dataclass(frozen=True)
class ShiftedMatrix:
    """K = sE − A, or its transpose. Multigrid works on the real matrix P = rate·E − A."""

    pencil: Polynomial
    weights: Weights
    transposed: bool

    @property
    def shift(self) -> complex:
        """A real number where it is real."""
        return self.weights[0]

    @property
    def rate(self) -> float:
        """The real shift that stands in for s in the preconditioner."""
        return abs(self.shift.real) + abs(self.shift.imag)

    @property
    def is_real(self) -> bool:
        return self.pencil.is_real and not self.shift.imag

    @property
    def side(self) -> bool:
        """Whether the stored terms must be transposed."""
        return self.pencil.stored_side(self.transposed)

    def is_served_by(self, other: "ShiftedMatrix | None") -> bool:
        """Whether a preconditioner that was set up for the other matrix suits this one too."""
        if other is None or other.side != self.side:
            return False
        return other.rate / tuning.REUSE_WITHIN <= self.rate <= other.rate * tuning.REUSE_WITHIN

    def terms(self) -> list[Any]:
        """This rank's rows of the terms of K."""
        return self.pencil.terms_of(self.side)

    def rows(self) -> Any:
        """This rank's rows of K."""
        return self.pencil.combination(self.weights, self.side)

    def real_rows(self, weights: Weights | None = None) -> Any:
        """This rank's rows of P, or of the real part of another combination of E and A."""
        rows = self.pencil.combination(weights or (self.rate, -1.0), self.side)
        return rows.real if np.iscomplexobj(rows.data) else rows

    def times(self, X: Array) -> Array:
        """K X for a complex block."""
        product = self.pencil.term(0, X, self.transposed)
        product *= self.shift
        product -= self.pencil.term(1, X, self.transposed)
        return product

    def imaginary_times(self, X: Array) -> Array:
        """(Im K) X for a real block."""
        if self.pencil.is_real:
            return self.shift.imag * self.pencil.term(0, X, self.transposed)
        return self.times(X + 0j).imag

    def imaginary_trace(self) -> float:
        """The imaginary part of K's trace. Collective."""
        layout = self.pencil.layout
        E, A = (M.diagonal(layout.first).sum() for M in self.pencil.terms)
        return float(layout.ranks.sum(np.imag(self.shift * E - A)))

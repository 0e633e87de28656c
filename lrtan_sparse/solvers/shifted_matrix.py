"""The matrix of one shifted system, in the forms that an iterative solver asks for."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout

_REUSE_WITHIN = 3.2  # a multigrid hierarchy serves shifts within half a decade of its own
_SMOOTHER_FROM = 0.01  # of the cells' mean rate: below this, a shift needs coarse levels for sure


class Terms(Protocol):
    """What is needed of the pencil. Its terms are E and A."""

    layout: Layout
    terms: list[Any]
    is_real: bool

    @property
    def mean_rate(self) -> float: ...
    def stored_side(self, transposed: bool) -> bool: ...
    def term(self, k: int, X: Array, transposed: bool = False) -> Array: ...
    def combination(self, weights: tuple[complex, ...], side: bool = False) -> Any: ...


@dataclass(frozen=True)
class ShiftedMatrix:
    """K = sE − A, or its transpose. Multigrid works on the real matrix P = rate·E − A."""

    pencil: Terms
    shift: complex  # a real number where it is real
    transposed: bool

    @property
    def rate(self) -> float:
        return abs(self.shift.real) + abs(self.shift.imag)

    @property
    def is_real(self) -> bool:
        return self.pencil.is_real and not self.shift.imag

    @property
    def is_own_preconditioner(self) -> bool:
        """Whether K is P."""
        return self.is_real and self.shift == self.rate

    @property
    def may_smooth(self) -> bool:
        """Whether the mass term may be large enough for a smoother to do without coarse levels."""
        return self.rate >= _SMOOTHER_FROM * self.pencil.mean_rate

    @property
    def _side(self) -> bool:
        return self.pencil.stored_side(self.transposed)

    def is_served_by(self, other: "ShiftedMatrix | None") -> bool:
        """Whether a preconditioner that was set up for the other does."""
        if other is None or other._side != self._side:
            return False
        return other.rate / _REUSE_WITHIN <= self.rate <= other.rate * _REUSE_WITHIN

    def rows(self) -> Any:
        """Of K."""
        return self.pencil.combination((self.shift, -1.0), self._side)

    def real_rows(self) -> Any:
        """Of P."""
        return _real(self.pencil.combination((self.rate, -1.0), self._side))

    def mass_rows(self) -> Any:
        """Of E's real part."""
        return _real(self.pencil.combination((1.0, 0.0), self._side))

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
        """Of K. Collective."""
        layout = self.pencil.layout
        E, A = (M.diagonal(layout.first).sum() for M in self.pencil.terms)
        return float(layout.ranks.sum(np.imag(self.shift * E - A)))


def _real(rows: Any) -> Any:
    return rows.real if np.iscomplexobj(rows.data) else rows

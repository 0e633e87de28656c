"""Solves with a pencil whose poles on the imaginary axis have been moved to the left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine
from lrtan_sparse.solvers.pencil import MASS
from lrtan_sparse.solvers.shifted import ShiftedSolver, ShiftError
from lrtan_sparse.tuning.solvers import TIGHTEST

_MOST_STEPS = 40  # of an iteration that gains about a digit in each
_STALLED = 1e-6  # a change that stops falling below this is the rounding of the solves


@dataclass(frozen=True, eq=False)
class Deflation:
    """Bases of a right and a left invariant subspace, with Yᵀ E V = I, and A V = E V dynamics."""

    V: Array
    Y: Array
    moved: Array  # what the dynamics on that subspace are replaced by
    radii: dict[complex, float]  # around each pole, within which no matrix can be factored


class DeflatedSolver(ShiftedSolver):
    """It shares its factors and its tally with the plain solver. Collective."""

    def __init__(self, plain: ShiftedSolver, deflation: Deflation) -> None:
        vars(self).update(vars(plain))
        self.deflation = deflation

    def solve(
        self, shift: complex, X: Array, transposed: bool = False, tolerance: float = TIGHTEST
    ) -> Array:
        solve = partial(super().solve, transposed=transposed, tolerance=tolerance)
        return (
            solve(shift, X) if shift == MASS else self._by(solve, shift, X, transposed, tolerance)
        )

    def precondition(self, shift: complex, X: Array, transposed: bool, undamped: bool) -> Array:
        solve = partial(super().precondition, transposed=transposed, undamped=undamped)
        return self._by(solve, shift, X, transposed, _STALLED)

    def is_singular(self, shift: complex) -> bool:
        return self._beside(shift) == shift and super().is_singular(shift)

    def removed_from(self, X: Array, transposed: bool = False) -> Array:
        """A right-hand side without the part that excites these poles."""
        V, Y = self._bases(transposed)
        return X - self._E(combine(V, self.pencil.layout.ranks.sum(Y.T @ X)), transposed)

    def _bases(self, transposed: bool) -> tuple[Array, Array]:
        V, Y = self.deflation.V, self.deflation.Y
        return (Y, V) if transposed else (V, Y)

    def _E(self, X: Array, transposed: bool) -> Array:
        return self.pencil.term(0, X, transposed)

    def _beside(self, shift: complex) -> complex:
        """The shift itself, or one to factor in its place."""
        radii = self.deflation.radii.items()
        return next((pole + r for pole, r in radii if abs(shift - pole) < r), shift)

    def _by(
        self,
        solve: Callable[[complex, Array], Array],
        shift: complex,
        X: Array,
        transposed: bool,
        tolerance: float,
    ) -> Array:
        layout, (V, Y), beside = self.pencil.layout, self._bases(transposed), self._beside(shift)

        def on_the_rest(R: Array) -> Array:
            Z = solve(beside, R)
            return Z - combine(V, layout.ranks.sum(Y.T @ self._E(Z, transposed)))

        Z = term = on_the_rest(self.removed_from(X, transposed))
        gap, last = beside - shift, np.inf
        for _ in range(_MOST_STEPS):  # the Neumann series around the shift that is factored
            change = (layout.peaks(term) / np.maximum(layout.peaks(Z), np.finfo(float).tiny)).max()
            if not gap or change <= max(tolerance, TIGHTEST) or last / 2 < change < _STALLED:
                break
            term = on_the_rest((gap if gap.imag else gap.real) * self._E(term, transposed))
            Z, last = Z + term, change
        else:
            raise ShiftError(
                "A pole is too near to one on the imaginary axis. Set reduction.shift."
            )
        moved = self.deflation.moved.T if transposed else self.deflation.moved
        matrix = (shift if shift.imag else shift.real) * np.eye(len(moved)) - moved
        return Z + combine(V, np.linalg.solve(matrix, layout.ranks.sum(Y.T @ X)))

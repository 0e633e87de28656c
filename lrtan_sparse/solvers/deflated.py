"""Deflation: splitting poles off a large pencil, and solving with what is left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.solvers.pencil import MASS
from lrtan_sparse.solvers.polynomial import Polynomial
from lrtan_sparse.solvers.shifted import ShiftedSolver, ShiftError


@dataclass(frozen=True, eq=False)
class Split:
    """The right and left invariant subspaces of the poles that are kept, with Yᵀ E V = I.

    Unstable poles and those on the imaginary axis are both split off so. Collective throughout.
    """

    pencil: Polynomial
    V: Array
    Y: Array

    @property
    def order(self) -> int:
        return self.V.shape[1]

    def joined(self, V: Array, Y: Array) -> "Split":
        """With further subspaces, whose bases may have any scaling."""
        V, Y = side_by_side(self.V, V), side_by_side(self.Y, Y)
        pairing = self.shares(self.pencil.term(0, V), Y)
        return Split(self.pencil, V, combine(Y, np.linalg.inv(pairing).T))

    def shares(self, X: Array, Y: Array | None = None) -> Array:
        """Yᵀ X: how much right-hand sides excite each of the poles."""
        return self.pencil.layout.ranks.sum((self.Y if Y is None else Y).T @ X)

    def transposed(self, is_wanted: bool = True) -> "Split":
        return Split(self.pencil, self.Y, self.V) if is_wanted else self

    def removed_from(self, X: Array, transposed: bool = False) -> Array:
        """Right-hand sides without the part that excites these poles."""
        if not self.order:
            return X
        side = self.transposed(transposed)
        return X - self.pencil.term(0, combine(side.V, side.shares(X)), transposed)

    def removed_from_states(self, X: Array, transposed: bool = False) -> Array:
        """Solutions without the modes of these poles."""
        side = self.transposed(transposed)
        return X - combine(side.V, side.shares(self.pencil.term(0, X, transposed)))


class DeflatedSolver(ShiftedSolver):
    """Solves with the pencil in which the dynamics of a `Split` are replaced by stable ones.

    It shares its factors and its tally with the plain solver. Collective.
    """

    def __init__(
        self, plain: ShiftedSolver, split: Split, moved: Array, radii: dict[complex, float]
    ) -> None:
        """Within the `radii` around the poles that were `moved`, no matrix can be factored."""
        vars(self).update(vars(plain))
        self.split, self.moved, self.radii = split, moved, radii

    def solve(
        self, shift: complex, X: Array, transposed: bool = False, tolerance: float = tuning.TIGHTEST
    ) -> Array:
        solve = partial(super().solve, transposed=transposed, tolerance=tolerance)
        if shift == MASS:
            return solve(shift, X)
        return self._by(solve, shift, X, transposed, tolerance)

    def precondition(self, shift: complex, X: Array, transposed: bool, undamped: bool) -> Array:
        solve = partial(super().precondition, transposed=transposed, undamped=undamped)
        return self._by(solve, shift, X, transposed, tuning.USUAL_ROUNDING)

    def estimate(self, shift: complex, X: Array) -> Array:
        """A whole solve, since one cycle of multigrid knows nothing of the split."""
        return self.solve(shift, X, False, tuning.TIGHTEST_COLUMN if shift else tuning.NOISE)

    def improve(self, shift: complex, X: Array, estimates: Array, tolerances: Array) -> Array:
        return estimates

    def is_singular(self, shift: complex) -> bool:
        return self._beside(shift) == shift and super().is_singular(shift)

    def _beside(self, shift: complex) -> complex:
        """The shift itself, or one to factor in its place."""
        return next((pole + r for pole, r in self.radii.items() if abs(shift - pole) < r), shift)

    def _by(
        self,
        solve: Callable[[complex, Array], Array],
        shift: complex,
        X: Array,
        transposed: bool,
        tolerance: float,
    ) -> Array:
        """By the Neumann series around the shift that is factored."""
        peaks, split, beside = self.pencil.layout.peaks, self.split, self._beside(shift)
        term = solve(beside, split.removed_from(X, transposed))
        Z = term = split.removed_from_states(term, transposed)
        gap, last = beside - shift, np.inf
        for _ in range(tuning.NEUMANN_STEPS):
            change = (peaks(term) / np.maximum(peaks(Z), tuning.TINY)).max()
            has_stalled = last / 2 < change < tuning.USUAL_ROUNDING
            if not gap or change <= max(tolerance, tuning.TIGHTEST) or has_stalled:
                break
            load = (gap if gap.imag else gap.real) * self.pencil.term(0, term, transposed)
            term = split.removed_from_states(solve(beside, load), transposed)
            Z, last = Z + term, change
        else:
            raise ShiftError(
                "A pole is too near to one on the imaginary axis. Set reduction.shift."
            )
        side, moved = split.transposed(transposed), self.moved.T if transposed else self.moved
        matrix = (shift if shift.imag else shift.real) * np.eye(len(moved)) - moved
        return Z + combine(side.V, np.linalg.solve(matrix, side.shares(X)))

"""Direct and iterative solves with a matrix polynomial, each checked by its true residual."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, in_scalars
from lrtan_sparse.parallel.threads import blas_threads
from lrtan_sparse.progress import doing
from lrtan_sparse.solvers.backend import Breakdown, Factorization, Structure
from lrtan_sparse.solvers.pencil import ShiftedMatrix
from lrtan_sparse.solvers.polynomial import Polynomial, Weights


@dataclass
class Counts:
    """How much sparse work a run has done."""

    factorizations: int = 0
    solves: int = 0  # right-hand sides
    hierarchies: int = 0  # of multigrid
    iterations: int = 0  # of Krylov methods


def _sizes(pencil: Polynomial, V: Array) -> Array:
    """The largest entry of each column of a solution, or 1 for a zero column."""
    sizes = pencil.layout.peaks(V)
    if not np.isfinite(sizes).all():
        raise Breakdown("the matrix is singular", singular=True)
    return np.where(sizes > tuning.ZERO_SOLUTION, sizes, 1)


def _scaled_peaks(pencil: Polynomial, weights: Weights, residual: Array, transposed: bool) -> Array:
    """The largest residual of each column against its row: a backward error times a size."""
    return pencil.layout.peaks(residual / pencil.row_sums(weights, transposed))


class Direct:
    """Solves by factorisation. It keeps the analysis across shifts, and the latest factors."""

    was_slow = False

    def __init__(
        self, pencil: Polynomial, factors: Factorization, counts: Counts, front: int
    ) -> None:
        """`front` is about the order of the largest dense block in the factors."""
        self._front = front
        self._pencil, self._factors, self._counts = pencil, factors, counts
        self._weights: Weights | None = None
        self._forward_error: float | None = None  # relative, of these factors' solutions

    def solve(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        V = self.precondition(weights, X, transposed)
        is_refined = self.needs_refinement or not tolerance
        return self._refined(weights, X, V, transposed) if is_refined else V

    def precondition(self, weights: Weights, X: Array, transposed: bool) -> Array:
        """A solution with a small backward error. In a stiff model its forward error is large."""
        pencil = self._pencil
        if weights != self._weights:
            self._weights = None
            if not pencil.keeps_pattern:
                self._factors.close()
            self._counts.factorizations += 1
            doing("factoring the matrix")
            with blas_threads(self._front):
                self._factors.factor(pencil.combination(weights))
            self._weights, self._forward_error = weights, 0.0 if pencil.looks_elliptic else None
        V = self._substitute(X, transposed)
        for attempt in range(tuning.REFINEMENTS):
            # A wrong column shows in a generic combination of all, which costs one product.
            sizes = _sizes(pencil, V)
            mix = (1 + np.arange(len(sizes)) * np.pi % 1)[:, None] / sizes[:, None]
            x, v = combine(X, mix), combine(V, mix)
            residual = pencil.residual(weights, x, v, transposed)
            error = _scaled_peaks(pencil, weights, residual, transposed)[0] / np.sqrt(len(sizes))
            if error <= tuning.TIGHTEST or attempt == tuning.REFINEMENTS - 1:
                break
            V += self._substitute(pencil.residual(weights, X, V, transposed), transposed)
        if error > tuning.WORST_BACKWARD_ERROR:
            raise Breakdown(f"the solution has a backward error of {error:.1e}")
        if self._forward_error is None:
            self._forward_error = self._share(self._substitute(residual, transposed), v)
        return V

    estimate = precondition  # so there is nothing left to improve

    def improve(self, weights: Weights, X: Array, estimates: Array, tolerances: Array) -> Array:
        return estimates

    @property
    def needs_refinement(self) -> bool:
        """Whether the last solve needed more than double precision."""
        return (self._forward_error or 0.0) > tuning.WORST_FORWARD_ERROR

    def _refined(self, weights: Weights, X: Array, V: Array, transposed: bool) -> Array:
        """Refinement in long doubles, which undoes the rounding of the matrix's entries.

        In a finely meshed beam or plate, that alone moves the slow poles by much of their damping.
        """
        last = 1.0
        for _ in range(tuning.REFINEMENTS):
            residual = X - self._pencil.extended_product(weights, V, transposed)
            correction = self._substitute(residual.astype(V.dtype), transposed)
            if not (share := self._share(correction, V)) < last / 2:
                break
            V += correction
            if share**2 / last < tuning.WORST_FORWARD_ERROR:  # about the next one
                break
            last = share
        return V

    def _share(self, correction: Array, V: Array) -> float:
        """The largest size of a correction, relative to its column of the solution."""
        return float((self._pencil.layout.peaks(correction) / _sizes(self._pencil, V)).max())

    def _substitute(self, X: Array, transposed: bool) -> Array:
        self._counts.solves += X.shape[1]
        return self._factors.solve(X, self._pencil.stored_side(transposed))

    def close(self) -> None:
        self._factors.close()


class Iterative:
    """A Krylov method, preconditioned by multigrid for the real matrix (Re s + |Im s|) E − A."""

    needs_refinement = False

    def __init__(self, pencil: Polynomial, structure: Structure, counts: Counts) -> None:
        self._pencil, self._counts = pencil, counts
        self._krylov = pencil.engine.iteration(pencil.layout, structure)
        self._matrix: ShiftedMatrix | None = None
        self.was_slow = False  # in any solve so far that had coarse levels

    def solve(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        self._prepare(weights, transposed)
        self._counts.solves += X.shape[1]
        is_real = self._pencil.is_real and not np.iscomplexobj(weights) and np.isrealobj(X)
        V = np.empty(X.shape, float if is_real else complex, order="F")
        for some in self._batches(X):
            V[:, some] = self._refined(
                weights, X[:, some], transposed, max(tolerance, tuning.TIGHTEST)
            )
        return V

    def _batches(self, X: Array) -> list[slice]:
        """A few columns at a time, so that the workspace does not grow with their number."""
        width = self._krylov.width
        return [slice(first, first + width) for first in range(0, X.shape[1], width)]

    def _refined(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        """Solve, and repeat until each column's true residual meets the tolerance."""
        pencil, layout = self._pencil, self._pencil.layout
        residual, sizes, V = X, layout.norms(X), np.zeros(1)
        allowed = tolerance * sizes
        for attempt in range(tuning.REFINEMENTS):
            goal = tuning.REFINEMENT_RESIDUAL if attempt else tolerance
            correction = self._iterated(residual / np.where(sizes, sizes, 1), goal)
            correction *= sizes  # so a zero column stays exactly zero
            V = V + correction if attempt else correction
            residual = pencil.residual(weights, X, V, transposed)
            # The recurrences drift from the true residual, which rounding may keep from falling.
            short = ~((sizes := layout.norms(residual)) <= 2 * allowed)
            if short.any():
                rounding = tuning.TIGHTEST * _sizes(pencil, V)
                short &= _scaled_peaks(pencil, weights, residual, transposed) > rounding
            if not short.any():
                return V
            residual, sizes = residual * short, sizes * short
        raise Breakdown(f"the true residual stays above the tolerance {tolerance:.0e}")

    def precondition(self, weights: Weights, X: Array, transposed: bool) -> Array:
        """A structure's K − ω²M is not definite, so K + ω²M stands in for it."""
        if self._pencil.degree == 1:
            return self.solve(weights, X, transposed, tuning.LOOSEST)
        definite = abs(weights[0]), 0.0, 1.0

        def loosely(R: Array) -> Array:
            goals = np.full(R.shape[1], tuning.LOOSEST)
            return self.improve(definite, R, self.estimate(definite, R, False), goals)

        return in_scalars(float, loosely, X)

    def estimate(self, weights: Weights, X: Array, transposed: bool) -> Array:
        self._prepare(weights, transposed)
        self._counts.iterations += X.shape[1]
        return self._krylov.cycle(X)

    def improve(self, weights: Weights, X: Array, estimates: Array, tolerances: Array) -> Array:
        """Solutions from their first cycles. The caller's next residual checks them."""
        self._prepare(weights, False)
        self._counts.solves += X.shape[1]
        V, layout = np.empty(X.shape, X.dtype, order="F"), self._pencil.layout
        for some in self._batches(X):
            x, z, goals = X[:, some], estimates[:, some], tolerances[some]
            # Each column gets the size at which the error that it may have is 1.
            energies = abs(
                layout.ranks.sum([np.vdot(*pair) for pair in zip(x.T, z.T, strict=True)])
            )
            scales = 1 / (np.sqrt(np.where(energies, energies, 1)) * goals)
            scales /= (scales * layout.norms(x)).max() or 1
            V[:, some] = self._iterated(x * scales, np.mean(goals**-2.0) ** -0.5, z * scales)
            V[:, some] /= scales
        return V

    def _iterated(self, x: Array, tolerance: float, cycled: Array | None = None) -> Array:
        """One run of the Krylov method on one block, with a note of whether it was slow."""
        try:
            V = self._krylov.solve(x, tolerance, cycled)
        finally:
            self._counts.iterations += self._krylov.iterations * x.shape[1]
        if self._krylov.iterations > tuning.SLOW_ITERATIONS * (2 - np.log10(tolerance)):
            if self._krylov.give_up_smoother():
                self._matrix = None  # so the next call prepares anew
            else:
                self.was_slow = True
        return V

    def _prepare(self, weights: Weights, transposed: bool) -> None:
        """Set the Krylov method up for this matrix, unless it is already."""
        K = ShiftedMatrix(self._pencil, weights, transposed and not self._pencil.is_symmetric)
        if self._matrix != K:
            self._counts.hierarchies += self._krylov.prepare(K)
            self._matrix = K

    def close(self) -> None:
        self._krylov.close()

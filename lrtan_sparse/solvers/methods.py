"""Direct and iterative solves with a matrix polynomial, each checked by its true residual."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine
from lrtan_sparse.solvers.backend import Breakdown, Factorization, Structure
from lrtan_sparse.solvers.linearisation import BlockElimination
from lrtan_sparse.solvers.polynomial import Polynomial, Weights
from lrtan_sparse.solvers.replicated import Replicated
from lrtan_sparse.solvers.shifted_matrix import ShiftedMatrix

TIGHTEST = 1e-13  # the relative residual of an iterative solve that stands in for a direct one
LOOSEST = 0.03  # and of one whose error only gives a poorer column or a poorer correction
CORRECTION = 0.15  # and of one for what a surrogate misses, which is itself far below the error

BACKWARD_ERROR = 1e-13  # above this a solution is improved by iterative refinement,
_REFUSE_ABOVE = 1e-10  # and above this it is refused
_REFINE_ABOVE = 1e-9  # a forward error that a resonance can raise to the sixth digit of a result
_ATTEMPTS = 4
_SLOW = 5  # iterations for a digit, where multigrid that suits the matrix takes two


@dataclass
class Counts:
    factorizations: int = 0
    solves: int = 0  # right-hand sides
    hierarchies: int = 0  # of multigrid
    iterations: int = 0  # of Krylov methods


def _sizes(pencil: Polynomial, V: Array) -> Array:
    """The largest entry of each column of a solution, or 1 for a zero column."""
    sizes = pencil.layout.peaks(V)
    if not np.isfinite(sizes).all():
        raise Breakdown("the matrix is singular", singular=True)
    return np.where(sizes > np.finfo(float).tiny ** 0.9, sizes, 1)


def _scaled_peaks(pencil: Polynomial, weights: Weights, residual: Array, transposed: bool) -> Array:
    """Divided by the size of the solution, these are its backward errors."""
    return pencil.layout.peaks(residual / pencil.row_sums(weights, transposed))


class Direct:
    """Keeps the analysis across shifts, and the factors of the last one."""

    def __init__(
        self, pencil: Polynomial, structure: Structure, counts: Counts, copies: int
    ) -> None:
        self._pencil, self._counts = pencil, counts
        engine, layout = pencil.engine, pencil.layout
        self._factors: Factorization = (
            Replicated(engine, layout, structure, copies)
            if copies
            else BlockElimination(engine, layout, structure)
            if pencil.is_linearisation
            else engine.factorization(layout, structure)
        )
        self._weights: Weights | None = None
        self._forward_error: float | None = None  # relative, of these factors' solutions

    def solve(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        V = self.precondition(weights, X, transposed)
        is_refined = self.needs_refinement or not tolerance
        return self._refined(weights, X, V, transposed) if is_refined else V

    def precondition(self, weights: Weights, X: Array, transposed: bool) -> Array:
        """With a small backward error, which in a stiff model leaves a large forward one."""
        pencil = self._pencil
        if weights != self._weights:
            self._weights = None
            if not pencil.keeps_pattern:
                self._factors.close()
            self._counts.factorizations += 1
            self._factors.factor(pencil.combination(weights))
            self._weights, self._forward_error = weights, 0.0 if pencil.looks_elliptic else None
        V = self._substitute(X, transposed)
        for attempt in range(_ATTEMPTS):
            # A wrong column shows in a generic combination of all, which costs one product.
            sizes = _sizes(pencil, V)
            mix = (1 + np.arange(len(sizes)) * np.pi % 1)[:, None] / sizes[:, None]
            x, v = combine(X, mix), combine(V, mix)
            residual = pencil.residual(weights, x, v, transposed)
            error = _scaled_peaks(pencil, weights, residual, transposed)[0] / np.sqrt(len(sizes))
            if error <= BACKWARD_ERROR or attempt == _ATTEMPTS - 1:
                break
            V += self._substitute(pencil.residual(weights, X, V, transposed), transposed)
        if error > _REFUSE_ABOVE:
            raise Breakdown(f"the solution has a backward error of {error:.1e}")
        if self._forward_error is None:
            self._forward_error = self._share(self._substitute(residual, transposed), v)
        return V

    estimate = precondition

    def improve(self, weights: Weights, X: Array, estimates: Array, tolerances: Array) -> Array:
        return estimates

    @property
    def needs_refinement(self) -> bool:
        """Whether the last solve needed more than double precision."""
        return (self._forward_error or 0.0) > _REFINE_ABOVE

    def _refined(self, weights: Weights, X: Array, V: Array, transposed: bool) -> Array:
        """Refinement in long doubles, which undoes the rounding of the matrix's entries.

        In a finely meshed beam or plate, that alone moves the slow poles by much of their damping.
        """
        last = 1.0
        for _ in range(_ATTEMPTS):
            residual = X - self._pencil.extended_product(weights, V, transposed)
            correction = self._substitute(residual.astype(V.dtype), transposed)
            if not (share := self._share(correction, V)) < last / 2:
                break
            V += correction
            if share**2 / last < _REFINE_ABOVE:  # about the next one
                break
            last = share
        return V

    def _share(self, correction: Array, V: Array) -> float:
        return float((self._pencil.layout.peaks(correction) / _sizes(self._pencil, V)).max())

    def _substitute(self, X: Array, transposed: bool) -> Array:
        self._counts.solves += X.shape[1]
        return self._factors.solve(X, self._pencil.stored_side(transposed))

    def close(self) -> None:
        self._factors.close()


class Iterative:
    """A Krylov method, preconditioned by multigrid for the real matrix (Re s + |Im s|) E − A."""

    def __init__(self, pencil: Polynomial, structure: Structure, counts: Counts) -> None:
        self._pencil, self._counts = pencil, counts
        self._krylov = pencil.engine.iteration(pencil.layout, structure)
        self._matrix: ShiftedMatrix | None = None
        self.was_slow = False  # in any solve so far that had coarse levels

    def solve(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        """Column by column, so that the workspace does not grow with their number."""
        self._prepare(weights, transposed)
        self._counts.solves += X.shape[1]
        is_real = self._pencil.is_real and not np.iscomplexobj(weights) and np.isrealobj(X)
        V = np.empty(X.shape, float if is_real else complex, order="F")
        for k in range(X.shape[1]):
            column = slice(k, k + 1)
            V[:, column] = self._column(weights, X[:, column], transposed, max(tolerance, TIGHTEST))
        return V

    def _column(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        pencil, layout = self._pencil, self._pencil.layout
        allowed, residual, V = tolerance * layout.norms(X), X, np.zeros(1)
        for attempt in range(_ATTEMPTS):
            correction = self._iterated(residual, 0.1 if attempt else tolerance)
            V = V + correction if attempt else correction
            residual = pencil.residual(weights, X, V, transposed)
            # The recurrences drift from the true residual, which rounding may keep from falling.
            short = ~(layout.norms(residual) <= 2 * allowed)
            if short.any():
                rounding = BACKWARD_ERROR * _sizes(pencil, V)
                short &= _scaled_peaks(pencil, weights, residual, transposed) > rounding
            if not short.any():
                return V
        raise Breakdown(f"the true residual stays above the tolerance {tolerance:.0e}")

    def precondition(self, weights: Weights, X: Array, transposed: bool) -> Array:
        return self.solve(weights, X, transposed, LOOSEST)

    def estimate(self, weights: Weights, X: Array, transposed: bool) -> Array:
        self._prepare(weights, transposed)
        self._counts.iterations += X.shape[1]
        return self._krylov.cycle(X)

    def improve(self, weights: Weights, X: Array, estimates: Array, tolerances: Array) -> Array:
        """The caller's next residual checks these solutions."""
        self._prepare(weights, False)
        self._counts.solves += X.shape[1]
        V = np.empty(X.shape, X.dtype, order="F")
        for k, tolerance in enumerate(tolerances):
            V[:, [k]] = self._iterated(X[:, k : k + 1], tolerance, estimates[:, k : k + 1])
        return V

    def _iterated(self, X: Array, tolerance: float, cycled: Array | None = None) -> Array:
        try:
            V, iterations = self._krylov.solve(X, tolerance, cycled)
        except Breakdown as failure:
            self._counts.iterations += failure.iterations
            raise
        self._counts.iterations += iterations
        if iterations > _SLOW * (2 - np.log10(tolerance)) * X.shape[1]:
            if self._krylov.give_up_smoother():
                self._matrix = None  # so the next call prepares anew
            else:
                self.was_slow = True
        return V

    def _prepare(self, weights: Weights, transposed: bool) -> None:
        K = ShiftedMatrix(self._pencil, weights[0], transposed and not self._pencil.is_symmetric)
        if self._matrix != K:
            self._counts.hierarchies += self._krylov.prepare(K)
            self._matrix = K

    def close(self) -> None:
        self._krylov.close()

"""Transposed solves at complex shifts, from the factors that ADI makes for its real ones.

While a shift's factors are at hand, a step or two of ADI on Cᵀ cost only their substitutions. The
columns span a rational Krylov space, in which Galerkin's method solves (sE − A)ᵀ y = Cᵀu to a digit
or two at every frequency. A solution counts only if its true residual shows that.
"""

from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, in_scalars
from lrtan_sparse.solvers.deflated import DeflatedSolver
from lrtan_sparse.solvers.system import System
from lrtan_sparse.splitting.spectrum import Spectrum

STEPS_PER_DECADE = 2  # of the spectrum, which leave a residual of about a percent
LAGGING = tuning.CORRECTION / 2  # ADI's residual above which Galerkin's may miss a row's tolerance
MOST_MEMORY = 2  # times that of the factors, so that the space does not decide what fits


class DualSpace:
    """A checkpoint does not hold it, so a resumed run turns to multigrid more. Collective."""

    def __init__(self, system: System, spectrum: Spectrum, is_wanted: bool) -> None:
        self._system, self._residual, self._slowest = system, system.Ct, spectrum.slowest
        decades = np.log10(spectrum.fastest / spectrum.slowest)
        outputs, steps = system.Ct.shape[1], int(STEPS_PER_DECADE * (decades + 2))
        steps *= 1 if system.pencil.is_symmetric else 2  # for those where it lags
        self._most_steps = steps if is_wanted and _pays(system, outputs * steps) else 0
        self._Y = np.empty((len(system.Ct), outputs * self._most_steps), order="F")
        self._shifts: list[float] = []
        self._projected: list[Array] = []  # Yᵀ Eᵀ Y and Yᵀ Aᵀ Y, once they are needed

    @property
    def _basis(self) -> Array:
        return self._Y[:, : len(self._shifts) * self._residual.shape[1]]

    def extend(self, shift: complex) -> None:
        """Take a step with the shift that was factored last, if one is due."""
        system, sigma = self._system, shift.real
        if shift.imag or len(self._shifts) == self._most_steps or system.solver.is_iterative(shift):
            return
        if not self._is_due(sigma):
            return
        V = system.solver.solve(shift, self._residual, transposed=True)
        self._residual = self._residual - 2 * sigma * system.pencil.E(V, transposed=True)
        self._shifts.append(sigma)
        self._basis[:, -V.shape[1] :], self._projected = V, []

    def _is_due(self, sigma: float) -> bool:
        """On ADI's way up, steps keep pace. Later ones fill gaps, or follow a flow."""
        system = self._system
        if sigma >= max(self._shifts, default=0):
            return len(self._shifts) < STEPS_PER_DECADE * (np.log10(sigma / self._slowest) + 1)
        if system.pencil.is_symmetric:
            return abs(np.log10(np.array(self._shifts) / sigma)).min() > 1 / STEPS_PER_DECADE
        left, given = (system.layout.norms(X) for X in (self._residual, system.Ct))
        return bool((left > LAGGING * given).any())

    def solve(self, s: complex, right: Array, tolerance: float) -> Array | None:
        """(sE − A)⁻ᵀ right to a relative residual, or None if the space is too poor for that."""
        system, Y = self._system, self._basis
        if not self._shifts or not system.solver.is_iterative(s):
            return None
        pencil, layout = system.pencil, system.layout
        self._projected = self._projected or [self._projection(term) for term in (0, 1)]
        (E, A), load = self._projected, in_scalars(float, partial(layout.inner, Y), right)
        mix = system.ranks.on_root(lambda: _least_squares(s * E - A, load))
        y = in_scalars(float, partial(combine, Y), mix)
        residual = pencil.residual(pencil.weights(s), right, y, True)
        return y if (layout.norms(residual) <= tolerance * layout.norms(right)).all() else None

    def _projection(self, term: int) -> Array:
        """In panels, so that no second block of the basis's size is needed."""
        system, Y = self._system, self._basis
        blocks = np.hsplit(Y, range(tuning.PANEL, Y.shape[1], tuning.PANEL))
        return np.hstack([system.layout.inner(Y, system.pencil.term(term, X)) for X in blocks]).T


def _pays(system: System, columns: int) -> bool:
    """Whether so many direct solves and their projection are cheaper than multigrid's solves."""
    solver, model = system.solver, system.solver.model
    if isinstance(solver, DeflatedSolver) or not (system.is_real and system.pencil.looks_elliptic):
        return False
    if solver.is_iterative(1 + 0j) or not solver.is_iterative(1j):
        return False
    share = 8 * model.size * columns / model.factor_bytes(True)
    if share > min(MOST_MEMORY, solver.choices[True].factors_that_fit - 1):
        return False
    products = 4 * model.size * columns * tuning.FLOP_TIME
    column = solver.cost(1 + 0j).column + model.handling + products
    return columns * column < solver.cost(1j).of(tuning.COMPLEX_SHIFTS, tuning.COMPLEX_SOLVES)


def _least_squares(K: Array, load: Array) -> Array:
    """K⁻¹ load, for a basis whose columns have any sizes and may depend on each other."""
    scale = np.maximum(abs(K.diagonal()), tuning.LEAST_SIZE)[:, None] ** -0.5
    scaled = scale * K * scale.T
    return scale * la.lstsq(scaled, scale * load, tuning.EXACT, lapack_driver="gelsy")[0]

"""A step of the block Davidson method, for symmetric diffusion at one set of values.

The residuals at jω are preconditioned at the real shift ω, by one cycle of multigrid or by factors.
The change that those vectors would make to the projection is its error in that decade. Only the
combinations that matter to it are solved for, loosely, and join the basis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.surrogates.parametric.estimates import Sample, on_left
from lrtan_sparse.surrogates.projection.sketch import SketchedBasis

MARGIN = 3  # an error this far below the accuracy is cheaper to remove now than at another visit

# Runs some dense work on the projection at the system's values, and shares the result.
WithSample = Callable[[Callable[[Sample], Any]], Any]


def _modal(sample: Sample) -> tuple[Array, Array, Array]:
    """The rates of its modes, and their loads on the side with fewer ports and on the other."""
    projected = sample.response.projected
    inputs, outputs = np.hsplit(projected.loads, [projected.inputs])
    sides = (outputs, inputs) if on_left(sample.D) else (inputs, outputs)
    return -projected.terms[1].diagonal(), *sides


def _tall_loads(system: PolynomialSystem) -> tuple[Array, Array]:
    return (system.Ct, system.B) if on_left(system.D) else (system.B, system.Ct)


def _residuals(
    system: PolynomialSystem, basis: SketchedBasis, with_sample: WithSample, omega: float
) -> tuple[Array, Array]:
    """The real and then the imaginary parts of the solutions at jω, and of their residuals."""

    def solutions(sample: Sample) -> Array:
        rates, loads, _ = _modal(sample)
        x = loads / (1j * omega + rates[:, None])
        return sample.modes @ np.hstack([x.real, x.imag] if omega else [x.real])

    loads, X = _tall_loads(system)[0], combine(basis.V, with_sample(solutions))
    R, count = system.pencil.term(1, X), loads.shape[1]
    R[:, :count] += loads
    if omega:
        inertia = omega * system.pencil.term(0, X)
        R[:, :count] += inertia[:, count:]
        R[:, count:] -= inertia[:, :count]
    return X, R


def corrected_response(
    system: PolynomialSystem, basis: SketchedBasis, with_sample: WithSample, omega: float
) -> Array:
    """G − D at jω: the projection's, and what a solve for its true residuals adds. Collective."""
    X, R = _residuals(system, basis, with_sample, omega)
    if omega:
        X, R = (real + 1j * imag for real, imag in (np.hsplit(X, 2), np.hsplit(R, 2)))
    s, pencil, inner = complex(0, omega), system.pencil, system.layout.inner
    Z = system.solver.solve(s, R, False, tuning.LOOSEST)
    left_over = inner(basis.V, pencil.residual(pencil.weights(s), R, Z, False))

    def projected(sample: Sample) -> Array:
        """The response to what that solve has left, after which its error is of second order."""
        assert sample.modes is not None
        rates, _, wide = _modal(sample)
        return wide.T @ (sample.modes.T @ left_over / (s + rates[:, None]))

    response = inner(_tall_loads(system)[1], X + Z) + with_sample(projected)
    return response.T if on_left(system.D) else response


@dataclass(frozen=True, eq=False)
class Correction:
    """Collective."""

    system: PolynomialSystem
    shift: complex
    residuals: Array
    estimates: Array  # of the solutions for them
    error: float  # in the norms that are asked for
    mixes: Array  # of those columns, the most useful first
    shares: Array  # about the error that each mix removes

    @classmethod
    def at(
        cls,
        system: PolynomialSystem,
        basis: SketchedBasis,
        with_sample: WithSample,
        omega: float,
        decade: int,
    ) -> "Correction":
        inner, R = system.layout.inner, _residuals(system, basis, with_sample, omega)[1]
        Z = system.solver.estimate(complex(omega), R)
        images = side_by_side(system.pencil.term(0, Z), -system.pencil.term(1, Z))
        loads = [inner(Z, X) for X in _tall_loads(system)]
        given = omega, decade, inner(basis.V, images), inner(Z, images), loads
        return cls(system, complex(omega), R, Z, *with_sample(partial(_gains, *given)))

    def columns(self, accuracy: float) -> Array:
        """Those that the basis needs for this accuracy, if any."""
        excess = MARGIN * self.shares / accuracy
        if self.error <= accuracy:
            return self.estimates[:, :0]
        count = max(1, np.count_nonzero(excess > max(1, tuning.MINOR * excess[0])))
        R, Z = (combine(X, self.mixes[:, :count]) for X in (self.residuals, self.estimates))
        tolerances = excess[:count] ** -0.5 / tuning.SOLVE_MARGIN
        tolerances = tolerances.clip(tuning.TIGHTEST_COLUMN, tuning.LOOSEST_COLUMN)
        return self.system.solver.improve(self.shift, R, Z, tolerances)


def _gains(
    shift: float, decade: int, couplings: Array, own: Array, loads: list[Array], sample: Sample
) -> tuple[float, Array, Array]:
    """What further vectors Z would do for the projection on V, as the fields of `Correction`.

    With K = −A, `couplings` are Vᵀ [E Z, K Z], `own` is Zᵀ [E Z, K Z], and `loads` are Z's.
    """
    assert sample.modes is not None
    (rates, *sides), (omega, weights) = _modal(sample), sample.weights(decade)
    (E, K), (own_E, own_K) = np.hsplit(sample.modes.T @ couplings, 2), np.hsplit(own, 2)

    def condensed(s: complex) -> list[Array]:
        """The matrix and both loads that are left for Z once the modes are eliminated."""
        taken = (coupling := s * E + K).T / (s + rates)
        left = [X - taken @ modal for X, modal in zip(loads, sides, strict=True)]
        return [s * own_E + own_K - taken @ coupling, *left]

    # T makes what is new in Z orthonormal in the energy at the shift.
    sizes = np.sqrt(abs(shift * own_E + own_K).diagonal().clip(min=tuning.TINY))
    energies, T = la.eigh(condensed(shift)[0] / sizes / sizes[:, None])
    is_new = energies > tuning.HALF_PRECISION
    T = T[:, is_new] / np.sqrt(energies[is_new]) / sizes[:, None]
    if not T.size:
        return 0.0, T, energies[:0]
    P, thin, wide = (T.T @ np.array(X) for X in zip(*map(condensed, 1j * omega), strict=True))
    Y = np.linalg.solve(P @ T, thin)
    weights = weights.swapaxes(1, 2) if on_left(sample.D) else weights
    errors = (abs(wide.swapaxes(1, 2) @ Y) * weights).max(axis=1)  # by frequency and port
    worst, ports = errors.argmax(axis=0), np.arange(errors.shape[1])
    Y = Y[worst, :, ports].T
    Y *= np.sqrt(errors[worst, ports]) / la.norm(Y, axis=0).clip(min=tuning.TINY)
    U, shares, _ = la.svd(np.hstack([Y.real, Y.imag]), full_matrices=False)
    return float(errors.max()), T @ U, shares**2

"""The rigid-body modes of a large structure: the null space of K. Collective."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.errors import GaveUp
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine
from lrtan_sparse.progress import counted, log, warn
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.splitting.cluster import cluster_of


@dataclass(frozen=True, eq=False)
class RigidModes:
    basis: Array  # orthonormal, and without columns for a structure that is held
    least_damping: float  # of such a mode: any less is rounding


def nearest_to_zero(system: PolynomialSystem) -> float:
    """A frequency far above where the rounding of K can move a rigid-body mode."""
    return system.pencil.rate * np.sqrt(max(tuning.NOISE, tuning.RIGID_GAP * system.precision))


def free_modes(system: PolynomialSystem) -> RigidModes | GaveUp:
    """Those of a structure. Gives up where K is singular in some other way."""
    pencil, none = system.pencil, RigidModes(system.B[:, :0], 0.0)
    if pencil.degree == 1 or pencil.weights(0j)[1]:
        return none
    if not system.checkpoint.once("free", lambda: np.array(_may_be_free(system))):
        return none
    found = _rigid_body_modes(system) if pencil.symmetric_terms[-1] and pencil.is_real else None
    if found and found.basis.shape[1]:
        return found
    return GaveUp.at_pole(0.0) if system.solver.is_singular(0j) else none


def _may_be_free(system: PolynomialSystem) -> bool:
    """Whether K is singular, as far as the digits of its entries can tell."""
    pencil, layout, solver = system.pencil, system.layout, system.solver
    if solver.is_iterative(0j):
        return _has_soft_mode(system)
    if (is_singular := solver.is_singular(0j)) or system.precision <= tuning.ROUNDING:
        return is_singular
    x = solver.precondition(0j, pencil.row_sums(pencil.only(2)) * layout.random(1), False, False)
    return bool(layout.peaks(x)[0] * system.precision > tuning.MINOR)


def _has_soft_mode(system: PolynomialSystem) -> bool:
    """Whether inverse iteration finds a mode below `nearest_to_zero`, with no solve with K."""
    pencil, layout, sigma = system.pencil, system.layout, nearest_to_zero(system)
    x = layout.random(1)
    for _ in range(2):
        x = system.solver.precondition(1j * sigma, pencil.term(0, x), False, True)
        x /= layout.peaks(x)
    mass, stiffness = (layout.inner(x, pencil.term(k, x)).item() for k in (0, 2))
    return bool(stiffness < sigma**2 * mass)


def _rigid_body_modes(system: PolynomialSystem) -> RigidModes | None:
    """The modes whose stiffness is within the rounding of K, and far below that of all others.

    None if the slowest modes cannot be found. K must be real and symmetric.
    """
    pencil, layout, sigma = system.pencil, system.layout, nearest_to_zero(system)

    def inverse(X: Array) -> Array:
        solve = partial(system.solver.precondition, 1j * sigma, transposed=False, undamped=True)
        if not system.solver.is_iterative(0j):
            return -(sigma**2) * solve(pencil.term(0, X))
        # That is σ²(K + σ²M)⁻¹M X, in a form that keeps a null vector however loose the solves are.
        loads, Y = sigma**2 * pencil.term(0, X), X
        for _ in range(tuning.REFINEMENTS):
            Y = Y + solve(pencil.residual((sigma**2, 0.0, 1.0), loads, Y, False))
        return Y

    def rounding(term: int, V: Array) -> Array:
        return system.precision * layout.inner(abs(V), pencil.absolute(pencil.only(term), V))

    if (found := cluster_of(layout, inverse, 8)) is None:
        return None
    V = found.basis
    K = layout.inner(V, np.asarray(pencil.extended_product(pencil.only(2), V), float))
    M = layout.inner(V, pencil.term(0, V))
    squares, mix = layout.ranks.on_root(lambda: la.eigh(K + K.T, M + M.T))
    order = np.argsort(abs(squares))
    squares, V = abs(squares[order]), combine(V, mix[:, order] * np.sqrt(2))
    # Where K has exact zeros, as in modal coordinates, the shift's own rounding is the larger.
    noise = max(rounding(2, V).diagonal().max(), tuning.ROUNDING * sigma**2)
    is_rounding = np.logical_and.accumulate(squares <= noise)
    is_apart = tuning.RIGID_GAP * squares <= np.r_[squares[1:], sigma**2 * found.gap]
    count = 1 + np.flatnonzero(is_rounding & is_apart).max(initial=-1)
    if not count:
        return RigidModes(V[:, :0], 0.0)
    log.info("Structure: %s", counted(count, "rigid-body mode"))
    if system.precision > tuning.NEW and layout.ranks.rank == 0:
        warn(
            f"K has only about {-np.log10(system.precision):.0f} digits, which cannot tell its "
            f"{counted(count, 'mode')} below {np.sqrt(squares[count - 1]) / math.tau:.2g} Hz from "
            "rigid-body modes, so they are kept as such. If it is held, give more digits."
        )
    V = layout.qr(V[:, :count])
    return RigidModes(V, float(la.norm(rounding(1, V)) + sigma * la.norm(rounding(0, V))))

"""A Schur form of a small model's dynamics that keeps its slow poles sharp."""

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.descriptor import Descriptor
from lrtan_sparse.dense.statespace import StateSpace, lightly_damped
from lrtan_sparse.model import Array
from lrtan_sparse.solvers.deflated import DeflatedSolver
from lrtan_sparse.solvers.system import System
from lrtan_sparse.transforms.algebraic import Dynamics, Projector


def schur_form(dynamics: Dynamics) -> StateSpace:
    """The same on every rank. Collective."""
    system, ranks, pencil = dynamics.system, dynamics.system.ranks, dynamics.system.pencil
    if dynamics.projector is None and not isinstance(system.solver, DeflatedSolver):
        V = Y = system.layout.identity()
        E, A = pencil.dense()
        B, C = ranks.stacked(system.B), ranks.stacked(system.Ct).T
        rough = ranks.on_root(lambda: _standard(A, E, B, C).schur)
    else:
        identity = system.layout.identity
        V, Y = _bases_of_range(dynamics.projector) if dynamics.projector else (identity(),) * 2
        rough = _by_inverse(system, V, Y, 0.0, tuning.TIGHTEST)
    if span(rough) > tuning.CANCELLATION:
        sigma, is_resonant = ranks.on_root(
            lambda: (amid(rough.poles), lightly_damped(rough.poles).any())
        )
        return _by_inverse(system, V, Y, sigma, 0.0 if is_resonant else tuning.TIGHTEST)
    return rough


def span(model: StateSpace) -> float:
    """The fastest pole over the slowest. A Schur form moves each by the rounding of the former."""
    moduli = abs(model.poles)
    return float(moduli.max() / moduli.min()) if moduli.all() else np.inf


def _bases_of_range(projector: Projector) -> tuple[Array, Array]:
    """Local rows of V, which spans the projector's range, and of Y with Y* V = I."""
    layout, masses = projector.system.layout, projector.system.pencil.masses
    P, rows = map(layout.ranks.stacked, (projector(layout.identity()), np.sqrt(masses)))

    def bases() -> tuple[Array, Array]:
        # The range has no part in the algebraic equations, so their units are kept out of it.
        inverse = 1 / np.where(rows > 0, rows, np.inf)
        U = la.svd(inverse * P * rows.T)[0][:, : round(np.trace(P).real)]  # its rank is its trace
        return rows * U, inverse * U

    V, Y = layout.ranks.on_root(bases)
    own = slice(layout.first, layout.first + layout.count)
    return V[own], Y[own]


def _standard(A: Array, E: Array, B: Array, C: Array) -> StateSpace:
    """With E = I."""
    rows = abs(E).sum(axis=1, keepdims=True)  # pivoting wants equations of like size
    mass = la.lu_factor(E / rows + np.zeros(1, B.dtype))
    return StateSpace(
        la.lu_solve(mass, A / rows), la.lu_solve(mass, B / rows), C
    ).balanced_by_scaling()[0]


def amid(poles: Array) -> float:
    """A point amid roughly known poles, and not next to one. Those far from it lose most digits.

    Resonances are the most sensitive, so their geometric middle counts if there are any.
    """
    moduli, fastest = abs(poles), abs(poles).max()
    top = max(moduli[lightly_damped(poles)], default=fastest)
    middle = max(np.sqrt(moduli.min() * top), fastest / np.sqrt(tuning.STIFFEST))
    choices = middle * 2.0 ** np.arange(-2, 3)
    return float(choices[abs(poles / choices[:, None] - 1).min(axis=1).argmax()])


def _by_inverse(system: System, V: Array, Y: Array, sigma: float, tolerance: float) -> StateSpace:
    """The model on the right-hand sides V, from the Schur form of F = Y* E (σE − A)⁻¹ V.

    Its response is C (σE − A)⁻¹ V (1 + (s − σ) F)⁻¹ Y* B. The Schur form of E⁻¹A would raise
    the rounding of a structure's slow poles by the square of the poles' span. Collective.
    """
    layout = system.layout
    X = system.solver.solve(complex(sigma), V + np.zeros(1, system.B.dtype), tolerance=tolerance)
    F, B, C = layout.inner(Y, system.pencil.E(X)), layout.inner(Y, system.B), system.C(X)
    return layout.ranks.on_root(lambda: Descriptor.of(F, B, C, sigma).schur_form())

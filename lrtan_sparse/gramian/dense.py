"""The exact Gramian of a small model, as in the paper: a Schur form and Hammarling's method."""

from dataclasses import astuple
from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse.errors import InputError
from lrtan_sparse.gramian.algebraic import Dynamics, Projector
from lrtan_sparse.gramian.factor import Factor
from lrtan_sparse.gramian.spectrum import Spectrum, are_sharp, refuse_pole_at_zero
from lrtan_sparse.linalg.checkpoint import State
from lrtan_sparse.linalg.lyapunov import sylvester
from lrtan_sparse.linalg.methods import TIGHTEST
from lrtan_sparse.linalg.statespace import StateSpace
from lrtan_sparse.linalg.system import System
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log

MOST_STATES = 6000  # about 3 GB and several minutes
# Spans of the poles. A Schur form blurs each pole by the rounding of the fastest one.
_STIFF, _STIFFEST = 1e4, 1e12


class TooStiff(InputError):
    """The slow poles are lost in the rounding of dense arithmetic."""


def refuse_large(system: System) -> None:
    if system.layout.size > MOST_STATES:
        raise InputError(
            f"reduction.gramian: 'dense' serves models of up to {MOST_STATES} states, "
            f"but this one has {system.layout.size}. Choose 'adi' or 'auto'."
        )


class DenseGramian:
    def __init__(self, dynamics: Dynamics) -> None:
        refuse_large(system := dynamics.system)
        saved = system.checkpoint.recall("dense")
        self._factor = _restored(saved) if saved else _computed(dynamics)
        if not saved:
            system.checkpoint.follow("dense", self._state)
            system.checkpoint.offer()

    def factor(self, accuracy: float) -> Factor:
        return self._factor

    def _state(self) -> State:
        stable, unstable = self._factor.surrogate, self._factor.unstable
        return {
            "spectrum": astuple(self._factor.spectrum),
            **{"S": stable.A, "Bs": stable.B, "CZ": stable.C},
            **{"Au": unstable.A, "Bu": unstable.B, "Cu": unstable.C},
        }


def _restored(state: State) -> Factor:
    stable = StateSpace(state["S"], state["Bs"], state["CZ"], in_schur_form=True)
    unstable = StateSpace(state["Au"], state["Bu"], state["Cu"])
    return Factor(stable, unstable, None, Spectrum(*state["spectrum"].tolist()), 0.0, "dense")


def _computed(dynamics: Dynamics) -> Factor:
    system, ranks, pencil = dynamics.system, dynamics.system.ranks, dynamics.system.pencil
    refuse_pole_at_zero(system)
    log.info("Gramian: dense")
    if dynamics.projector is None:
        bases = system.layout.identity(), system.layout.identity()
        A, E = pencil.dense("A"), pencil.dense("E")
        B, C = ranks.stacked(system.B), ranks.stacked(system.Ct).T
        whole = ranks.on_root(lambda: _standard(A, E, B, C).schur)
    else:
        bases = _bases_of_range(dynamics.projector)
        whole = _by_inverse(system, *bases, 0.0, TIGHTEST)
    if _span(whole) > _STIFF:
        poles = ranks.on_root(lambda: whole.poles)
        whole = _by_inverse(
            system, *bases, _amid(poles), 0.0 if are_sharp(poles).any() else TIGHTEST
        )
    return ranks.on_root(partial(_factor, whole, pencil.rate))


def _bases_of_range(projector: Projector) -> tuple[Array, Array]:
    """Local rows of V, which spans the projector's range, and of Y with Y* V = I."""
    layout, masses = projector.system.layout, projector.system.pencil.row_sums(1, 0)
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
    rows = abs(E).sum(axis=1, keepdims=True)  # pivoting wants equations of like size
    mass = la.lu_factor(E / rows + np.zeros(1, B.dtype))
    return _balanced(la.lu_solve(mass, A / rows), la.lu_solve(mass, B / rows), C)


def _balanced(A: Array, B: Array, C: Array) -> StateSpace:
    A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    return StateSpace(A, B / scale[:, None], C * scale)


def _amid(poles: Array) -> float:
    """A point amid some roughly known poles, and not next to one. Those far from it blur most.

    Resonances are the most sensitive, so their geometric middle counts if there are any.
    """
    moduli, fastest = abs(poles), abs(poles).max()
    top = max(moduli[are_sharp(poles)], default=fastest)
    middle = max(np.sqrt(moduli.min() * top), fastest / np.sqrt(_STIFFEST))
    choices = middle * 2.0 ** np.arange(-2, 3)
    return float(choices[abs(poles / choices[:, None] - 1).min(axis=1).argmax()])


def _by_inverse(system: System, V: Array, Y: Array, sigma: float, tolerance: float) -> StateSpace:
    """The model on the right-hand sides V, from the Schur form of F = Y* E (σE − A)⁻¹ V.

    Its response is C (σE − A)⁻¹ V (1 + (s − σ) F)⁻¹ Y* B. The Schur form of E⁻¹A would blur the
    slow poles of a structure by the square of the poles' span, or more. Collective.
    """
    layout = system.layout
    X = system.solver.solve(complex(sigma), V + np.zeros(1, system.B.dtype), tolerance=tolerance)
    F, B, C = layout.inner(Y, system.pencil.E(X)), layout.inner(Y, system.B), system.C(X)

    def is_unstable(value: complex, imag: float = 0.0) -> bool:
        return sigma * abs(value + 1j * imag) ** 2 > value.real

    def form() -> StateSpace:
        inverse, identity = _balanced(F, B, C), np.eye(len(F))
        output = "real" if inverse.is_real else "complex"
        try:  # sorting later would swap slow poles with fast ones, and blur them after all
            T, Q, _ = la.schur(inverse.A, output, sort=is_unstable)
        except la.LinAlgError:  # poles on the axis change sides meanwhile, and are refused next
            T, Q = la.schur(inverse.A, output)
        factors = la.lu_factor(T)
        T, Bt = (la.lu_solve(factors, M) for M in (identity, Q.conj().T @ inverse.B))
        return StateSpace(sigma * identity - T, Bt, inverse.C @ Q, in_schur_form=True)

    return layout.ranks.on_root(form)


def _factor(whole: StateSpace, rate: float) -> Factor:
    if _span(whole) > _STIFFEST:
        raise TooStiff(
            f"reduction.gramian: the poles span more than a factor of {_STIFFEST:g}, which is too "
            "much for 'dense'. Choose 'adi' or 'auto'."
        )
    moduli = abs(whole.poles)
    spectrum = Spectrum.around(moduli.min(), moduli.max(), rate)
    spectrum.refuse_axis(whole.poles)
    unstable, stable = _split(whole)
    return Factor(stable.input_normal(), unstable, None, spectrum, 0.0, "dense")


def _span(model: StateSpace) -> float:
    moduli = abs(model.poles)
    return float(moduli.max() / moduli.min()) if moduli.all() else np.inf


def _split(whole: StateSpace) -> tuple[StateSpace, StateSpace]:
    """An unstable and a stable system whose sum is `whole`."""
    if whole.is_stable:
        return whole.leading(0), whole
    T, Q, k = la.schur(whole.A, output="real" if whole.is_real else "complex", sort="rhp")
    B, C = Q.conj().T @ whole.B, whole.C @ Q
    X = sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    return (
        StateSpace(T[:k, :k], B[:k] - X @ B[k:], C[:, :k]),
        StateSpace(T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X, in_schur_form=True),
    )

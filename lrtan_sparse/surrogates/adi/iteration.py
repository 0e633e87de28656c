"""The low-rank ADI iteration on the stable part of a model, and the surrogate that it makes.

The iteration (Li and White, 2004) has a mass matrix, and is written in terms of its residual W.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import State, Tall
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.entries import Residual
from lrtan_sparse.errors import SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.solvers.deflated import Split
from lrtan_sparse.solvers.system import System
from lrtan_sparse.surrogates.surrogate import h2_norm


@dataclass(frozen=True, eq=False)
class Step:
    """One step's diagonal block of S, its rows of Bs and its columns of CZ."""

    S: Array
    Bs: Array
    CZ: Array


def adi_step(
    system: System, W: Array, shift: complex, Q: Array, tolerance: float = tuning.TIGHTEST
) -> tuple[Step, Array, Array]:
    """One step on the columns W Q, for orthonormal Q. Returns it, its columns of Z, and the new W.

    For a real model, a complex shift stands for its conjugate too, and everything stays real.
    """
    whole = np.array_equal(Q, np.eye(len(Q)))
    V = system.solver.solve(shift, W if whole else combine(W, Q), tolerance=tolerance)
    width, gain = Q.shape[1], np.sqrt(2 * shift.real)
    if system.is_real and shift.imag:
        # The real form of the two steps, which needs only this one complex solve.
        gain *= np.sqrt(2)
        fed = gain * (V.real + shift.real / shift.imag * V.imag)
        Z = side_by_side(fed, -gain * abs(shift) / shift.imag * V.imag)
        S = np.kron([[-2 * shift.real, -abs(shift)], [abs(shift), 0]], np.eye(width))
        Bs = np.vstack([gain * Q.T, np.zeros(Q.T.shape)])
        # The two states of each column go next to each other, which makes S block diagonal.
        order = np.arange(2 * width).reshape(2, -1).T.ravel()
        step = Step(S[np.ix_(order, order)], Bs[order], system.C(Z)[:, order])
    else:
        Z = fed = np.multiply(V, gain, out=V)
        pole = -shift.real if system.is_real else -shift.conjugate()
        step = Step(pole * np.eye(width), gain * Q.conj().T, system.C(Z))
    update = system.pencil.E(fed)
    update = np.multiply(update, gain, out=update) if whole else combine(update, gain * Q.conj().T)
    return step, Z, np.subtract(W, update, out=update)


def surrogate_of(steps: Sequence[Step], system: System) -> StateSpace:
    """(S, Bs, CZ), with the newest step first so that S is in Schur form."""
    if not steps:
        return StateSpace.empty(system.typed_D)
    steps = steps[::-1]
    Bs = np.vstack([step.Bs for step in steps])
    age = np.repeat(np.arange(len(steps)), [len(step.S) for step in steps])
    S = la.block_diag(*(step.S for step in steps)) - (age[:, None] < age) * (Bs @ Bs.conj().T)
    # With one layout, steps that come from a checkpoint give the same rounding later on.
    S, Bs, CZ = map(np.ascontiguousarray, (S, Bs, np.hstack([step.CZ for step in steps])))
    return StateSpace(S, Bs, CZ, in_schur_form=True)


class Iteration:
    """Takes the shifts that it is given. Collective throughout."""

    def __init__(self, system: System, unstable: Split) -> None:
        self._system, self.unstable = system, unstable
        # With these weights the norm of W is near the one of E⁻¹, in which diffusion never grows.
        masses = system.pencil.masses  # W is zero in an algebraic equation
        self.weights = 1 / np.sqrt(np.where(masses > 0, masses, np.inf))
        sizes = system.layout.norms(self.weights * system.B)
        self.input_sizes = np.where(sizes > 0, sizes, np.inf)
        self.unstable_model = system.part_of(unstable)
        self._unstable_norm = h2_norm(self.unstable_model.leading(0), self.unstable_model)
        self.steps: list[Step] = []
        self.shifts: list[complex] = []
        self.residuals: list[float] = []  # before each step, and after the last
        self._outputs: list[float] = []  # ‖CZ‖² of each step
        self.inexact = False  # whether any solve was iterative
        self._set_residual(system.B)

    @property
    def residual(self) -> float:
        return self.residuals[-1]

    @property
    def columns(self) -> int:
        return sum(len(step.S) for step in self.steps)

    @property
    def convergence(self) -> tuple[Residual, ...]:
        columns = accumulate((len(step.S) for step in self.steps), initial=0)
        return tuple(map(Residual, columns, self.residuals))

    @property
    def error(self) -> float:
        """The surrogate's relative error, estimated from the residual.

        The error is the H2 norm of (A, W, C). For each earlier W that norm is known, as all that CZ
        has gained since. The largest gain seen is assumed for the present W.
        """
        residuals, outputs = np.array(self.residuals), np.array(self._outputs)
        norm = np.hypot(np.sqrt(outputs.sum()), self._unstable_norm)
        if norm == 0 or not self.steps:
            return self.residual
        gains = np.sqrt(np.cumsum(outputs[::-1])[::-1]) / residuals[:-1]
        return float(self.residual * max(1.0, gains.max() / norm))

    def advance(self, shift: complex, accuracy: float, finest: float) -> Array:
        """One step on the way to `accuracy` that still allows `finest`. Gives its columns of Z."""
        system, error = self._system, self.error
        negligible = self.residual * accuracy / error / 4 * self.input_sizes
        Q = system.ranks.on_root(lambda: _directions(self._gram, negligible))
        # A solve's residual acts like an error of that size in B, so it may grow as W falls.
        step, Z, W = adi_step(system, self.W, shift, Q, min(finest / error, tuning.LOOSEST))
        self.inexact |= system.solver.is_iterative(shift)
        self.steps.append(step)
        self.shifts.append(shift)
        self._outputs.append(float(np.linalg.norm(step.CZ)) ** 2)
        self._set_residual(W)
        return Z

    def _gram_of(self, W: Array) -> Array:
        """W* W in the weighted norm."""
        weighted = self.weights * W
        return self._system.layout.inner(weighted, weighted)

    def _set_residual(self, W: Array) -> None:
        self.W = self.unstable.removed_from(W)
        self._gram = self._gram_of(self.W)
        # Each input counts by its own size, since inputs may come in any units.
        residual = (np.sqrt(self._gram.diagonal().real) / self.input_sizes).max()
        if not residual < 1e100:
            raise SolverError(
                "ADI diverges, but no unstable pole was found to explain it. The model may be too "
                "badly scaled. Set reduction.gramian to 'band', with the band that matters."
            )
        self.residuals.append(float(residual))

    def state(self) -> State:
        """Any number of steps take four arrays."""
        packed = {
            name: np.concatenate([np.zeros(0), *(getattr(x, name).ravel() for x in self.steps)])
            for name in ("S", "Bs", "CZ")
        }
        return {
            "sizes": [len(step.S) for step in self.steps],
            **packed,
            "W": Tall(self.W),
            "V": Tall(self.unstable.V),
            "Y": Tall(self.unstable.Y),
            "shifts": self.shifts,
            "residuals": self.residuals,
        }

    def restore(self, state: State, inexact: bool) -> None:
        """Into an iteration that was started with the state's V and Y."""
        sizes, (outputs, inputs) = state["sizes"].astype(int), self._system.D.shape
        S, Bs, CZ = (
            np.split(state[name], np.cumsum(sizes * other))
            for name, other in (("S", sizes), ("Bs", inputs), ("CZ", outputs))
        )
        self.steps = [
            Step(S[k].reshape(n, n), Bs[k].reshape(n, inputs), CZ[k].reshape(outputs, n))
            for k, n in enumerate(sizes)
        ]
        self.W, self.inexact, self.shifts = state["W"].rows, inexact, state["shifts"].tolist()
        self._gram, self.residuals = self._gram_of(self.W), state["residuals"].tolist()
        self._outputs = [float(np.linalg.norm(step.CZ)) ** 2 for step in self.steps]


def _directions(gram: Array, negligible: Array) -> Array:
    """Orthonormal Q such that each column of W − W Q Q* is negligible, given W* W.

    What is left out stays in W, so the identities of ADI hold exactly all the same.
    """
    values, vectors = np.linalg.eigh(gram)
    values = abs(values) + np.finfo(float).eps * len(values) * values[-1]
    left_out = np.cumsum(values * abs(vectors) ** 2, axis=1)
    count = min(len(values) - 1, int((left_out <= negligible[:, None] ** 2).all(axis=0).sum()))
    return vectors[:, count:] if count else np.eye(len(gram), dtype=gram.dtype)

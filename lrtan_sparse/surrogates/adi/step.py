"""Steps of the low-rank ADI iteration with a mass matrix, and the surrogate that they make.

The iteration (Li and White, 2004) is written in terms of its residual W.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import State
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.solvers.system import System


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


def packed(steps: Sequence[Step]) -> State:
    """Any number of steps as four arrays."""
    return {"sizes": [len(step.S) for step in steps]} | {
        name: np.concatenate([np.zeros(0), *(getattr(step, name).ravel() for step in steps)])
        for name in ("S", "Bs", "CZ")
    }


def unpacked(state: State, outputs: int, inputs: int) -> list[Step]:
    """The inverse of `packed`."""
    sizes = state["sizes"].astype(int)
    S, Bs, CZ = (
        np.split(state[name], np.cumsum(sizes * other))
        for name, other in (("S", sizes), ("Bs", inputs), ("CZ", outputs))
    )
    return [
        Step(S[k].reshape(size, size), Bs[k].reshape(size, inputs), CZ[k].reshape(outputs, size))
        for k, size in enumerate(sizes)
    ]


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

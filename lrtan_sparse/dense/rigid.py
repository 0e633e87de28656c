"""The rigid-body part of a small structure, in closed form, so that its poles are exactly 0."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.axis import minimal
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.structured import Structured
from lrtan_sparse.model import Array


@dataclass(frozen=True, eq=False)
class RigidPart:
    """The invariant subspace of the rigid-body modes, for the state x = (q, q').

    A free mode has two poles at 0, and one that damping holds back has one. Its other pole belongs
    to this part too, unless a damper couples it to the elastic modes.
    """

    states: StateSpace  # its response is that part of x
    coordinates: Array  # give this part's own states from x
    rate: float

    @classmethod
    def of(cls, structure: Structured, rate: float) -> "RigidPart | None":
        """`rate` is a usual frequency. None where a pole at 0 is more than double."""
        (M, damping, K), k, size = structure.damped_terms, structure.rigid, structure.size
        U, sizes, Vh = la.svd(damping[:k, :k])
        sizes = sizes * (sizes > structure.least_damping)
        is_kept, N = (sizes == 0) | structure.decoupled, np.eye(size, k)
        right, left = Vh[is_kept].conj().T, U[:, is_kept].conj().T
        # Forces of dampers or of rotation on a free mode bend the structure.
        bent, bent_left = np.zeros_like(N @ right), np.zeros_like(left @ N.T)
        if k < size and is_kept.any() and not structure.decoupled:
            bent[k:] = -np.linalg.solve(K[k:, k:], damping[k:, :k] @ right)
            bent_left[:, k:] = -np.linalg.solve(K[k:, k:].T, (left @ damping[:k, k:]).T).T
        X = np.block([[N, rate * bent], [0 * N, rate * N @ right]])
        J = np.zeros((X.shape[1],) * 2, X.dtype)
        J[:k, k:] = rate * right
        J[k:, k:] = -right.conj().T @ np.linalg.solve(M[:k, :k], (U * sizes)[:, is_kept])
        YE = np.block([[damping[:k], M[:k]], [left @ M[:k] + bent_left @ damping, bent_left @ M]])
        YB = np.vstack([structure.B[:k], bent_left @ structure.B])
        rows = np.maximum(abs(YE @ X).max(axis=1, keepdims=True), np.finfo(float).tiny)
        if np.linalg.cond(pairing := YE @ X / rows) > tuning.STIFFEST:
            return None
        B, coordinates = (np.linalg.solve(pairing, Y / rows) for Y in (YB, YE))
        return cls(StateSpace(J, B, X), coordinates, rate)

    @property
    def projector(self) -> Array:
        return self.states.C @ self.coordinates

    def whole(self, structure: Structured) -> StateSpace:
        """Its part of the structure's response. That of an acceleration is a constant."""
        (J, B, X), (C, Cv, *Ca) = (self.states.A, self.states.B, self.states.C), structure.outputs
        C, slope = np.hstack([C, Cv]) @ X, Ca[0] @ X[structure.size :] if Ca else None
        return (
            StateSpace(J, B, C) if slope is None else StateSpace(J, B, C + slope @ J, D=slope @ B)
        )

    def seen(self, structure: Structured) -> tuple[StateSpace, Array]:
        """The same without the modes that the ports miss, and the displacements of its states."""
        whole, k = self.whole(structure), structure.rigid
        # How far a unit force on each mode would move the states.
        of_velocities = np.hsplit(self.coordinates, 2)[1][:, :k]
        reach = la.norm(np.linalg.solve(structure.terms[0][:k, :k].T, of_velocities.T))
        powers = self.rate ** np.arange(len(structure.outputs))
        inputs, outputs = la.norm(structure.B, axis=0), la.norm(structure.outputs, axis=2)
        rates = abs(whole.poles[whole.poles != 0])
        model, Q = minimal(whole, reach * inputs, powers @ outputs, rates.min(initial=np.inf))
        return model, self.states.C[: structure.size] @ Q


def rigid_body_response(structure: Structured, count: int, rate: float) -> StateSpace:
    """That of the first unknowns alone, which are rigid-body modes, with any damping they have."""
    block = structure.congruent(np.eye(structure.size, count))
    block = replace(block, rigid=count, decoupled=True, ratio=0.0)
    part = RigidPart.of(block, rate)
    assert part is not None  # decoupled modes have no longer chains
    return part.whole(block)

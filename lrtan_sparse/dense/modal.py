"""Evaluating a small system at very many points, through its eigenvectors where they allow it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.diagonal import is_diagonal, modal_response, mode_weights
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


@dataclass(frozen=True, eq=False)
class Modal:
    """(s − A)⁻¹ B = X (s − T)⁻¹ X⁻¹ B, where T is diagonal or else triangular."""

    T: Array  # a diagonal one as a vector
    X: Array
    B: Array  # X⁻¹ B
    is_real: bool = False  # whether A and B are, so that the modes come in conjugate pairs

    @classmethod
    def of(cls, A: Array, B: Array) -> "Modal":
        if is_diagonal(A):
            return cls(A.diagonal(), np.eye(len(A)), B)
        poles, X = la.eig(A)
        try:
            shares = np.linalg.solve(X, B)
            if (abs(shares).max(axis=0) <= tuning.CANCELLATION * la.norm(B, axis=0)).all():
                return cls(poles, X, shares, np.isrealobj(A) and np.isrealobj(B))
        except (la.LinAlgError, ValueError):  # A is defective
            pass
        T, Q = la.schur(A)
        T, Q = (T, Q) if np.iscomplexobj(T) else la.rsf2csf(T, Q, check_finite=False)
        return cls(T, Q, Q.conj().T @ B)

    @property
    def poles(self) -> Array:
        return self.T if self.T.ndim == 1 else self.T.diagonal()

    def response(self, points: Array, C: Array) -> Array:
        """C (s − A)⁻¹ B at complex points, with shape (points, outputs, inputs)."""
        C, B = C @ self.X, self.B
        if self.T.ndim == 2:
            return StateSpace(self.T, B, C, in_schur_form=True).response(points)
        if self.is_real and np.iscomplexobj(B) and len(C) * B.size > tuning.CACHE:
            return self._by_pairs(points, C)
        return modal_response(self.T, B, C, points)

    def _by_pairs(self, points: Array, C: Array) -> Array:
        """For many ports, where half the work is worth a loop. C is that of the modes."""
        # LAPACK puts a pole's conjugate right after it. Together they need only real rows of B.
        upper, single = np.flatnonzero(self.T.imag > 0), np.flatnonzero(self.T.imag == 0)
        order, pairs = np.r_[upper, upper + 1, single], len(upper)
        mean = (self.B[upper] + self.B[upper + 1].conj()) / 2
        Bt, Ct = (
            np.vstack([mean.real, mean.imag, self.B[single].real]).T,
            C.T[order].astype(complex),
        )
        values, poles = np.empty((len(points), len(C), len(Bt)), complex), self.T[order]
        for k in range(len(points)):
            left = np.multiply(Ct, mode_weights(poles, points[k : k + 1]), order="C")
            above, below = left[:pairs], left[pairs : 2 * pairs]
            above[...], below[...] = above + below, 1j * (above - below)
            values[k] = (Bt @ left.view(float)).view(complex).T
        return values


def sampled(model: StateSpace, points: Array) -> Array:
    """`model.response(points)`, at a cost for each point that is linear in the order."""
    if model.is_diagonal:
        return model.response(points)
    if "modal" not in vars(model):  # kept as a cached property would be
        balanced = model.balanced_by_scaling()[0]
        vars(model)["modal"] = Modal.of(balanced.A, balanced.B), balanced.C
    modal, C = vars(model)["modal"]
    values = modal.response(points, C)
    return values if model.D is None else values + model.D

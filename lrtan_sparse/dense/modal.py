"""Evaluating a small system at very many points, through its eigenvectors where they allow it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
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
        if np.count_nonzero(A) == np.count_nonzero(A.diagonal()):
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
        values = np.zeros((len(points), len(C), B.shape[1]), complex)
        if not len(B):
            return values
        if len(C) * B.size > tuning.CACHE:
            return self._point_by_point(points, C, values)
        residues = (C.T[:, :, None] * B[:, None]).reshape(len(B), -1)
        width = max(16, tuning.CACHE // len(B))
        for first in range(0, len(points), width):
            chunk = values[first : first + width]
            weights = self._weights(points[first : first + width])
            chunk[...] = _product(weights, residues).reshape(chunk.shape)
        return values

    def _weights(self, points: Array) -> Array:
        """1 / (s − pole), with a row for each point."""
        gaps = points[:, None] - self.T
        if not gaps.all():  # a mode that no port reaches may lie on a point
            gaps[gaps == 0] = np.finfo(float).eps * (abs(self.T).max() or 1.0)
        return 1 / gaps

    def _point_by_point(self, points: Array, C: Array, values: Array) -> Array:
        """For many ports, whose residues would not stay in the cache. C is that of the modes."""
        B, order, pairs = self.B, np.arange(len(self.B)), 0
        if self.is_real and np.iscomplexobj(B):
            # LAPACK puts a pole's conjugate right after it. Together they need only real rows of B.
            upper, single = np.flatnonzero(self.T.imag > 0), np.flatnonzero(self.T.imag == 0)
            order, pairs = np.r_[upper, upper + 1, single], len(upper)
            mean = (B[upper] + B[upper + 1].conj()) / 2
            B, C = np.vstack([mean.real, mean.imag, B[single].real]), C[:, order]
        for k in range(len(points)):
            left = C * self._weights(points[k : k + 1])[:, order]
            above, below = left[:, :pairs], left[:, pairs : 2 * pairs]
            above[...], below[...] = above + below, 1j * (above - below)
            values[k] = _product(left, B)
        return values


def _product(X: Array, Y: Array) -> Array:
    """With a real Y at half the cost."""
    if np.iscomplexobj(Y) or not np.iscomplexobj(X):
        return X @ Y
    real, imag = np.vsplit(np.vstack([X.real, X.imag]) @ Y, 2)
    return real + 1j * imag


def sampled(model: StateSpace, points: Array) -> Array:
    """`model.response(points)`, at a cost for each point that is linear in the order."""
    if model.order == 0:
        return model.response(points)
    if "modal" not in vars(model):  # kept as a cached property would be
        balanced = model.balanced_by_scaling()[0]
        vars(model)["modal"] = Modal.of(balanced.A, balanced.B), balanced.C
    modal, C = vars(model)["modal"]
    return modal.response(points, C) + (0 if model.D is None else model.D)

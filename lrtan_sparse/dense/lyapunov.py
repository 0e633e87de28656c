"""Dense Sylvester and Lyapunov equations in Schur form.

Every square argument is upper triangular, or real and upper quasi-triangular. Both solvers halve
their problem recursively, which puts nearly all the work into matrix products. Diagonal matrices
need no halving.
"""

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.diagonal import is_diagonal
from lrtan_sparse.model import Array


def sylvester(A: Array, B: Array, C: Array) -> Array:
    """X with A X + X B = C."""
    if C.size == 0:
        return np.zeros(C.shape, np.result_type(A, B, C))
    if is_diagonal(A) and is_diagonal(B) and (sums := A.diagonal()[:, None] + B.diagonal()).all():
        return C / sums
    m, n = C.shape
    if max(m, n) <= tuning.SYLVESTER_LEAF:
        X, scale, _ = la.get_lapack_funcs("trsyl", (A, B, C))(A, B, C)
        return X / scale
    if m >= n:
        k = _middle(A)
        lower = sylvester(A[k:, k:], B, C[k:])
        return np.vstack([sylvester(A[:k, :k], B, C[:k] - A[:k, k:] @ lower), lower])
    k = _middle(B)
    left = sylvester(A, B[:k, :k], C[:, :k])
    return np.hstack([left, sylvester(A, B[k:, k:], C[:, k:] - left @ B[:k, k:])])


def hammarling(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """Z, S and Bs with T Z = Z S, B = Z Bs and S + S* + Bs Bs* = 0, for a stable T.

    Z Z* is then the Gramian of (T, B), found without squaring by Hammarling's method. S has the
    shape and the eigenvalues of T. The identities hold for an uncontrollable pair as well.
    """
    n = len(T)
    if n == 0:
        return T, T, B
    if is_diagonal(T):
        return _pole_by_pole(T.diagonal(), B)
    if n == 2 and T[1, 0] != 0:
        size = abs(B).max()
        Z, S, Bs = _two_poles(T, B / size if size > tuning.LEAST_SIZE else np.ones_like(B))
        return size * Z, S, Bs
    k = _middle(T)
    Z22, S22, Bs2 = hammarling(T[k:, k:], B[k:])
    # Reversing the order of its rows and columns makes S22* upper triangular again.
    right = -T[:k, k:] @ Z22 - B[:k] @ Bs2.conj().T
    Z12 = sylvester(T[:k, :k], S22.conj().T[::-1, ::-1], right[:, ::-1])[:, ::-1]
    Z11, S11, Bs1 = hammarling(T[:k, :k], B[:k] - Z12 @ Bs2)
    return _upper(Z11, Z12, Z22), _upper(S11, -Bs1 @ Bs2.conj().T, S22), np.vstack([Bs1, Bs2])


def _pole_by_pole(poles: Array, B: Array) -> tuple[Array, Array, Array]:
    """For a diagonal T, where each column of Z costs only a change of B by rank one."""
    Bs = np.array(B, np.result_type(poles, B), order="C")  # rows before the k-th are what is left
    Zt, gains = np.zeros((len(poles),) * 2, Bs.dtype), np.sqrt(-2 * poles.real)
    gemm, nrm2 = la.get_blas_funcs(("gemm", "nrm2"), (Bs,))
    for k in reversed(range(len(poles))):
        size = nrm2(Bs[k])
        Zt[k, k] = size / gains[k]
        Bs[k] = Bs[k] / Zt[k, k] if size > tuning.LEAST_SIZE else gains[k] / np.sqrt(Bs.shape[1])
        if k:
            Zt[k, :k] = Bs[:k] @ Bs[k].conj() / (-poles[k].conjugate() - poles[:k])
            gemm(-1.0, Bs[k, :, None], Zt[k, None, :k], 1.0, Bs[:k].T, overwrite_c=True)
    S = np.triu(-Bs @ Bs.conj().T, 1) if len(poles) > 1 else np.zeros_like(Zt)
    np.fill_diagonal(S, poles)
    return Zt.T, S, Bs


def _two_poles(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """A conjugate pair in real arithmetic: one ADI step at the exact poles, cut to two columns."""
    decay = -(T[0, 0] + T[1, 1])
    modulus = np.sqrt(T[0, 0] * T[1, 1] - T[0, 1] * T[1, 0])
    Q, R = np.linalg.qr(np.hstack([B, (T @ B + decay * B) / modulus]).T)
    first, second = Q[: B.shape[1]], Q[B.shape[1] :]
    S = modulus * (second.T @ first - first.T @ second) - decay * first.T @ first
    return R.T / np.sqrt(2 * decay), S, np.sqrt(2 * decay) * first.T


def _middle(T: Array) -> int:
    """An index near the middle that cuts no 2 by 2 block."""
    k = len(T) // 2
    return k + 1 if T[k, k - 1] != 0 else k


def _upper(M11: Array, M12: Array, M22: Array) -> Array:
    """The block triangular matrix [[M11, M12], [0, M22]], faster than by `np.block`."""
    k, n = len(M11), len(M11) + len(M22)
    M = np.zeros((n, n), np.result_type(M11, M12, M22))
    M[:k, :k], M[:k, k:], M[k:, k:] = M11, M12, M22
    return M

"""Small models whose poles on the imaginary axis are to stay there exactly."""

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.orthogonal import SmallSpace, gram_schmidt
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


def staircase(A: Array, noise: float) -> tuple[Array, Array, int]:
    """T = Q* A Q, Q and k, with T[:k, :k] strictly upper triangular and only zeros below it.

    The first k columns of Q span the generalised null space of A, as far as `noise` lets one tell.
    Eigenvalues could not show it, since rounding moves a double one by its square root.
    """
    T, Q, k = A.copy(), np.eye(len(A), dtype=A.dtype), 0
    while k < len(A):
        _, sizes, Vh = la.svd(T[k:, k:])
        if not (count := np.count_nonzero(sizes <= noise)):
            break
        R = Vh[::-1].conj().T
        T[:, k:], Q[:, k:] = T[:, k:] @ R, Q[:, k:] @ R
        T[k:] = R.conj().T @ T[k:]
        T[k:, k : k + count] = 0
        k += count
    return T, Q, k


def minimal(
    model: StateSpace, inputs: Array, outputs: Array, slowest: float = np.inf
) -> tuple[StateSpace, Array]:
    """The model without the states that no input drives or no output sees.

    `inputs` and `outputs` are the sizes that the columns of B and the rows of C would have without
    cancellation. Its poles are 0, or at least `slowest`. Also returns the old states as
    combinations of the new ones.
    """
    rate = la.norm(model.A) or 1.0
    Q = _reached(model.A / rate, model.B / np.where(inputs > 0, inputs, np.inf))
    seen = (model.C @ Q).conj().T / np.where(outputs > 0, outputs, np.inf)
    Q = Q @ _reached((Q.conj().T @ model.A @ Q).conj().T / rate, seen)
    noise = min(np.sqrt(tuning.HALF_PRECISION) * rate, slowest / 2)
    T, R, _ = staircase(Q.conj().T @ model.A @ Q, noise)
    T, Q = np.triu(T, 1) if slowest == np.inf else T, Q @ R
    return StateSpace(T, Q.conj().T @ model.B, model.C @ Q, D=model.D), Q


def _reached(A: Array, B: Array) -> Array:
    """An orthonormal basis of the span of B, A B, A² B and so on, but for a mode shape's error."""
    Q, new, least = B[:, :0], B, tuning.HALF_PRECISION
    while (new := gram_schmidt(SmallSpace(least), Q, new, least)).size:
        Q, new = np.hstack([Q, new]), A @ new
    return Q


def with_conjugate(model: StateSpace) -> StateSpace:
    """The real model that is the sum of a complex one and its conjugate.

    Each state becomes its real and its imaginary part, so a triangular A stays in Schur form.
    """
    A = np.kron(model.A.real, np.eye(2)) + np.kron(model.A.imag, [[0, -1], [1, 0]])
    B = np.stack([model.B.real, model.B.imag], axis=1).reshape(len(A), model.B.shape[1])
    return StateSpace(A, B, real_columns(model.C))


def real_columns(X: Array) -> Array:
    """The matrix that gives 2 Re(X x) from the real and imaginary parts of x, taken in turn."""
    return 2 * np.stack([X.real, -X.imag], axis=2).reshape(len(X), 2 * X.shape[1])

"""Small systems whose A is diagonal, so that they are sums of terms c b / (s − pole)."""

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array


def is_diagonal(A: Array) -> bool:
    """Most matrices that are not show it next to the diagonal, which spares a look at the rest."""
    if len(A) < 2:
        return True
    if A.diagonal(1).any() or A.diagonal(-1).any():
        return False
    return not A.ravel("K")[:-1].reshape(len(A) - 1, -1)[:, 1:].any()


def mode_weights(poles: Array, points: Array) -> Array:
    """1 / (s − pole), with a row for each pole."""
    gaps = np.asarray(points, complex) - poles[:, None]
    if not gaps.all():  # a mode that no port reaches may lie on a point
        gaps[gaps == 0] = tuning.EPSILON * (abs(poles).max() or 1.0)
    return 1 / gaps


def sum_of_modes(weights: Array, B: Array, C: Array) -> Array:
    """C diag(w) B for each column w of the complex weights, with shape (columns, outputs, inputs).

    Whichever is smaller is formed: the residues of the modes, or B times the weights.
    """
    (n, q), p, count = B.shape, len(C), weights.shape[1]
    if p < q:
        return sum_of_modes(weights, C.T, B.T).transpose(0, 2, 1).copy()
    if not n * q * count:
        return np.zeros((count, p, q), complex)
    if count <= p // 2:
        states = (weights[:, :, None] * B[:, None]).reshape(n, -1)
        return _product(C, states).reshape(p, count, q).transpose(1, 0, 2).copy()
    is_symmetric = np.array_equal(C.T, B)
    rows, columns = np.triu_indices(p) if is_symmetric else np.divmod(np.arange(p * q), q)
    C, Bt, width = np.ascontiguousarray(C), B.T.copy(), max(tuning.PANEL, tuning.CACHE // n)
    values = np.empty((count, len(rows)), complex)
    for first in range(0, len(rows), width):
        some = slice(first, first + width)
        values[:, some] = _product(C[rows[some]] * Bt[columns[some]], weights).T
    if not is_symmetric:
        return values.reshape(count, p, q)
    places = np.empty((p, q), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return values.take(places, axis=1)


def modal_response(poles: Array, B: Array, C: Array, points: Array) -> Array:
    """The values at complex points, with shape (points, outputs, inputs)."""
    width = max(tuning.PANEL, 2 * tuning.CACHE // max(len(poles), 1))
    chunks = [
        sum_of_modes(mode_weights(poles, points[first : first + width]), B, C)
        for first in range(0, max(len(points), 1), width)
    ]
    return np.concatenate(chunks) if chunks[1:] else chunks[0]


def _product(X: Array, Y: Array) -> Array:
    """Y is complex. With a real X at half the cost."""
    return X @ Y if np.iscomplexobj(X) else (X @ np.ascontiguousarray(Y).view(float)).view(complex)

"""Small models for the exports, and their responses in 50 digits."""

import mpmath
import numpy as np
import scipy.linalg as la

from lrtan_sparse.dense.parametric import AffineModel
from lrtan_sparse.parameters import Parameter

# Each would end a string, a comment, a line or an element, if it were taken for more than text.
AWKWARD = (
    'a"<b>&amp;',
    "a\nb",
    "a\\nb",
    "*/ %s %n ??/ #r1# \\",
    "x\n.ends\nR1 1 0 1",
    "{T} 'µ' °C; $ 温度\\\\",
    "\x00\x1b\ud800\ufffe\u2028",
    "gnd",
    "x1",
)


def plain(A, B, C, D=None):
    A, B, C = (np.array(matrix, float) for matrix in (A, B, C))
    D = np.zeros((len(C), B.shape[1])) if D is None else np.array(D, float)
    return AffineModel(np.eye(len(A))[None], A[None], B, C, D)


def static(D):
    D = np.array(D, float)
    return plain(np.zeros((0, 0)), D[:0], D[:, :0], D)


def mixed(order, seed=0, inputs=2, outputs=3):
    """A dense, stable model with real poles, resonances and a feedthrough."""
    rng = np.random.default_rng(seed)
    pairs = [w * np.array([[-0.2, 1], [-1, -0.2]]) for w in rng.uniform(1, 10, order // 3)]
    A = la.block_diag(*pairs, np.diag(-rng.uniform(0.5, 20, order - 2 * len(pairs))))
    V = (
        la.qr(rng.normal(size=A.shape))[0]
        * rng.uniform(1, 3, order)
        @ la.qr(rng.normal(size=A.shape))[0]
    )
    shapes = (order, inputs), (outputs, order), (outputs, inputs)
    return plain(V @ A @ la.inv(V), *(rng.normal(size=shape) for shape in shapes))


def ladder(capacities):
    """A chain of unit resistors, grounded at its last node, with ports at both ends."""
    n = len(capacities)
    K = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    K[0, 0] = 1
    B = np.eye(n)[:, [0, -1]]
    capacities = np.array(capacities)[:, None]
    return plain(-K / capacities, B / capacities, B.T)


def rod(order=6, names=("film", "capacity")):
    """Heat in a rod, in a dense basis. A film at its end and a lump at its start are parameters."""
    K = 2 * np.eye(order) - np.eye(order, k=1) - np.eye(order, k=-1)
    K[0, 0] = K[-1, -1] = 1
    B = np.eye(order)[:, [0, -1]]
    first, last, none = np.diag(B[:, 0]), np.diag(B[:, 1]), 0 * K
    E, A = np.array([np.eye(order) - K / 6, none, first]), -np.array([K, last, none])
    V = la.qr(np.random.default_rng(1).normal(size=K.shape))[0]
    parameters = Parameter(names[0], 0.01, 100), Parameter(names[1], 0, 4)
    return AffineModel(V.T @ E @ V, V.T @ A @ V, V.T @ B, B.T @ V, np.zeros((2, 2)), parameters)


def response(model, points, values=()):
    """G at complex points by dense solves, with the shape (points, outputs, inputs)."""
    E, A = (np.tensordot([1, *values], terms, 1) for terms in (model.E, model.A))
    return np.array([model.C @ np.linalg.solve(s * E - A, model.B) + model.D for s in points])


@mpmath.workdps(50)
def held(model, steps, inputs, values=()):
    """The outputs after each step from rest, with a row of `inputs` held during each."""
    E, A = (
        sum(weight * mpmath.matrix(term) for weight, term in zip([1, *values], terms, strict=True))
        for terms in (model.E, model.A)
    )
    n, m = model.B.shape
    M, z = mpmath.zeros(n + m), mpmath.zeros(n + m, 1)
    M[:n, :n], M[:n, n:] = E**-1 * A, E**-1 * mpmath.matrix(model.B)
    outputs = []
    for step, u in zip(steps, inputs, strict=True):
        z[n:, 0] = mpmath.matrix([float(value) for value in u])
        z = mpmath.expm(M * float(step)) * z
        outputs.append([float(y) for y in mpmath.matrix(np.hstack([model.C, model.D])) * z])
    return np.array(outputs)

"""Dominant eigenvectors where an engine's own eigensolver fails. Collective.

This is Arnoldi's method with thick restarts (Morgan, 1996). It restarts from Ritz vectors, so
unlike SLEPc and ARPACK it never reorders a Schur form, which can fail in a cluster of values.
"""

from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.orthogonal import gram_schmidt
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, combine, side_by_side
from lrtan_sparse.solvers.backend import Operator


def basis_size(count: int, tolerance: float) -> int:
    """The size of an eigensolver's basis, which it fills before its first test of convergence."""
    return 2 * count + (3 if tolerance > tuning.ROUGH_EIGENVALUES else 8)


def arnoldi(
    layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
) -> Array:
    """The dominant eigenvectors that converge, with the arguments of `Engine.dominant`."""
    size = min(basis_size(count, tolerance), layout.size - 1)
    V = images = start[:, :0]
    if not np.isfinite(layout.peaks(start)[0]):
        return V
    following = _new_direction(layout, V, start)
    for _ in range(tuning.EIGEN_RESTARTS):
        while V.shape[1] < size:
            image = operator(following)
            if not np.isfinite(layout.peaks(image)[0]):
                return start[:, :0]
            V, images = side_by_side(V, following), side_by_side(images, image)
            following = _new_direction(layout, V, image)
        values, Y, kept = layout.ranks.on_root(partial(_ritz, layout.inner(V, images), count))
        vectors = combine(V, Y)
        converged = layout.norms(combine(images, Y) - vectors * values) <= tolerance * abs(values)
        if converged.all():
            break
        V, images = combine(V, kept), combine(images, kept)
    return vectors[:, converged]


def _new_direction(layout: Layout, V: Array, x: Array) -> Array:
    """The unit vector that x adds to the orthonormal V, or a random one if it adds nothing."""
    seed = 0
    while not (new := gram_schmidt(layout, V, x, 0.0, growth=0.0)).shape[1]:
        x = (layout.random(1, seed := seed + 1) - 0.5).astype(x.dtype)
    return new


def _ritz(H: Array, count: int) -> tuple[Array, Array, Array]:
    """The dominant eigenpairs of H, and a basis of them and the next ones, real if H is."""
    values, Y = np.linalg.eig(H)
    order = np.argsort(-abs(values), kind="stable")
    kept = Y[:, order[: (len(H) + count) // 2 - 1]]
    if not np.iscomplexobj(H):
        kept = np.hstack([kept.real, kept.imag])
    return values[order[:count]], Y[:, order[:count]], la.orth(kept, tuning.DEPENDENT_RITZ_VECTORS)

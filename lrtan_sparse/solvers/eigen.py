"""A few eigenvalues of the pencil, and the invariant subspace of one of them. All collective."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.orthogonal import gram_schmidt
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, combine, side_by_side
from lrtan_sparse.solvers.backend import Operator
from lrtan_sparse.solvers.pencil import MASS, Pencil
from lrtan_sparse.solvers.shifted import ShiftedSolver

MassInverse = Callable[[Array, float], Array]  # E⁻¹X to a relative accuracy


def dominant_values(
    pencil: Pencil, operator: Operator, is_real: bool, count: int, tolerance: float
) -> Array:
    """About `count` eigenvalues of an operator, largest first; none if none converges."""
    layout = pencil.layout
    start = layout.random(1) + (0 if is_real and pencil.is_real else 0j)
    if layout.size <= 4 * count + 16:  # no larger than the eigensolver's own basis
        Q = layout.identity()
    else:
        start = operator(start)
        # Eigensolvers have absolute thresholds, so they get an operator of about unit size.
        if (size := layout.peaks(start)[0]) == 0:
            return np.zeros(1, complex)
        Q = pencil.engine.dominant(
            layout, lambda X: operator(X) / size, start / size, count, tolerance
        )
        Q = layout.orthonormal(Q, dependent=tolerance)
    if Q.shape[1] == 0:
        return np.zeros(0, complex)
    projected = layout.inner(Q, operator(Q))
    values = layout.ranks.on_root(lambda: np.linalg.eigvals(projected))
    return values[np.argsort(-abs(values))] + 0j


def spectral_radius(pencil: Pencil, operator: Operator, tolerance: float) -> float:
    values = dominant_values(pencil, operator, True, 1, tolerance)
    if len(values):
        return float(abs(values[0]))
    # Nothing converges where many eigenvalues share the largest modulus, but powers still grow.
    x, growth = pencil.layout.random(1), []
    for _ in range(24):
        x = operator(x)
        growth.append(pencil.layout.norms(x)[0])
        if growth[-1] == 0:
            return 0.0
        x /= growth[-1]
    return float(np.exp(np.log(growth[8:]).mean()))


def mass_inverse(pencil: Pencil, solver: ShiftedSolver) -> MassInverse | None:
    """E⁻¹, without a factorisation where E is a mass matrix, or None if E is singular."""
    layout = pencil.layout
    diagonal, sums = pencil.mass_diagonal[:, None], pencil.masses
    if layout.ranks.all(sums.all() and (abs(diagonal) == sums).all()):
        return lambda X, tolerance: X / diagonal
    if layout.ranks.all((diagonal.real > 0).all() and not diagonal.imag.any()):
        # A random right-hand side has no solution if E is singular.
        probe = np.sqrt(diagonal) * (layout.random(1) - 0.5)
        if _jacobi_cg(pencil, diagonal, probe, 1e-3 / layout.size)[1]:
            return lambda X, tolerance: _jacobi_cg(pencil, diagonal, X, tolerance)[0]
    return None if solver.is_singular(MASS) else lambda X, tolerance: solver.solve(MASS, X)


def _jacobi_cg(pencil: Pencil, diagonal: Array, X: Array, tolerance: float) -> tuple[Array, bool]:
    """E⁻¹X by conjugate gradients on all columns as one vector, and whether they converged."""

    def dot(U: Array, V: Array) -> float:
        return float(pencil.layout.ranks.sum(np.vdot(U, V).real))

    direction = X / diagonal
    V, residual = np.zeros_like(direction), X.astype(direction.dtype)
    size = first_size = dot(residual, direction)
    for _ in range(tuning.MASS_STEPS):
        if size <= tolerance**2 * first_size:
            return V, True
        image = pencil.E(direction)
        if (curvature := dot(direction, image)) <= 0:
            break
        V += size / curvature * direction
        residual -= size / curvature * image
        scaled = residual / diagonal
        size, last_size = dot(residual, scaled), size
        direction = scaled + size / last_size * direction
    return V, False


def invariant_subspace(layout: Layout, operator: Operator, start: Array) -> Array | None:
    """Where the powers of an operator take `start`, or None if they do not settle quickly."""
    Q, misfit = start, np.inf
    for _ in range(12):
        Q = layout.orthonormal(Q, dependent=0.0)
        if Q.shape[1] < start.shape[1]:
            return None
        image = operator(Q)
        outside = image - combine(Q, layout.inner(Q, image))
        misfit, last = (layout.norms(outside) / layout.norms(image)).max(), misfit
        if misfit < tuning.ROUNDING or last / 2 < misfit < tuning.NOISE:
            break
        if last / 2 < misfit < tuning.NOISIEST_SUBSPACE:
            # The solves of a stiff model are linear only up to a noise that no subspace can beat.
            noise = layout.norms(operator(np.pi * Q) / np.pi - image) / layout.norms(image)
            if misfit < 10 * noise.max():
                return layout.orthonormal(image, dependent=0.0)
        Q = image
    return layout.orthonormal(image, dependent=0.0) if misfit < tuning.NOISE else None


def basis_size(count: int, tolerance: float) -> int:
    """The size of an eigensolver's basis, which it fills before its first test of convergence."""
    return 2 * count + (3 if tolerance > tuning.ROUGH_EIGENVALUES else 8)


def arnoldi(
    layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
) -> Array:
    """The dominant eigenvectors that converge, for where `Engine.dominant`'s own solver fails.

    This is Arnoldi's method with thick restarts (Morgan, 1996). It restarts from Ritz vectors, so
    unlike SLEPc and ARPACK it never reorders a Schur form, which can fail in a cluster of values.
    """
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

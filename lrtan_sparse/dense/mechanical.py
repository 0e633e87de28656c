"""Small structures with symmetric M and K, in the coordinates of their undamped modes."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.axis import RigidPart
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.structured import Structured, symmetric_part
from lrtan_sparse.model import Array


def with_free_modes_first(structure: Structured) -> tuple[Structured, Array]:
    """The rigid-body modes that no damping holds back lead, and have exactly none.

    Also returns the elastic shapes into which gyroscopic forces on those modes bend the structure.
    A congruence must keep these, for the poles at 0 to keep their part of the response.
    """
    k, W = structure.rigid, np.eye(structure.size)
    if not k:
        return structure, W[:, :0]
    _, sizes, Vh = la.svd(structure.terms[1][:k, :k])
    free, W[:k, :k] = np.count_nonzero(sizes <= structure.least_damping), Vh[::-1].T
    structure = structure.congruent(W)
    M, damping, K = structure.terms
    losses = symmetric_part(damping)
    gyroscopic = damping - losses
    losses[:free] = losses[:, :free] = gyroscopic[:free, :k] = gyroscopic[:k, :free] = 0
    bent = np.pad(np.linalg.solve(K[k:, k:], gyroscopic[k:, :free]), [(k, 0), (0, 0)])
    return replace(structure, terms=np.array([M, losses + gyroscopic, K])), bent


def in_modes(structure: Structured) -> Structured:
    """With M = I and a diagonal K. Rigid-body modes without damping must come first."""
    (omega, shapes), k = structure.modes, structure.rigid
    new = structure.congruent(shapes)
    terms = np.array([np.eye(structure.size), damping := new.terms[1], np.diag(omega**2)])
    if structure.decoupled:
        terms[1, :k, k:] = terms[1, k:, :k] = 0
    return replace(new, terms=terms, least_damping=tuning.ROUNDING * la.norm(damping[:k, :k]))


def with_massless_modes(structure: Structured) -> Structured:
    """Where some modes have no mass, the structure in its modes, with theirs exactly 0."""
    if not (is_massless := structure.massless).any():
        return structure
    (omega, shapes), given = structure.modes, structure.terms[1]
    losses = np.einsum("ij,ij->j", shapes, given @ shapes) / la.norm(shapes, axis=0) ** 2
    is_static = is_massless & (losses <= 10 * structure.precision * la.norm(given))
    modal = in_modes(with_free_modes_first(structure)[0])
    modal = modal.congruent(np.diag(1 / np.where(is_massless, omega, 1.0)))
    M, damping, K = modal.terms
    damping = damping + np.diag(2 * structure.ratio * omega * ~is_massless)
    damping[is_static] = damping[:, is_static] = 0
    return replace(modal, terms=np.array([M * ~is_massless, damping, K]), ratio=0.0)


def elastic_part(structure: Structured) -> StateSpace:
    """Of a structure in its modes: all but its `RigidPart`. Each mode has the states ωq and q'."""
    omega, k = np.sqrt(structure.terms[-1].diagonal()), structure.rigid
    rate = omega[omega > 0].min() if omega.any() else 1.0
    scale = np.where(omega > 0, omega, rate)
    damping = np.diag(2 * structure.ratio * omega) if structure.ratio else structure.terms[1]
    A = np.kron(np.diag(scale), [[0, 1], [0, 0]]) - np.kron(np.diag(omega), [[0, 0], [1, 0]])
    A -= np.kron(damping, [[0, 0], [0, 1]])
    B, (C, Cv, *Ca) = np.kron(structure.B, [[0], [1]]), structure.outputs
    C, slope = (
        np.kron(C / scale, [1, 0]) + np.kron(Cv, [0, 1]),
        np.kron(Ca[0], [0, 1]) if Ca else None,
    )
    if k:
        rigid = RigidPart.of(structure, rate)
        assert rigid is not None  # the surrogate had one
        X, left, B = _rest(rigid, scale, k, B)
        A, B, C, slope = left @ A @ X, left @ B, C @ X, None if slope is None else slope @ X
    return StateSpace(A, B, C) if slope is None else StateSpace(A, B, C + slope @ A, D=slope @ B)


def _rest(rigid: RigidPart, scale: Array, k: int, B: Array) -> tuple[Array, Array, Array]:
    """A basis of the other invariant subspace, its left inverse, and the part of B that lies in it.

    It keeps the elastic states as they are, so that fast modes do not spoil slow ones.
    """
    size = len(scale)
    places = np.arange(2 * size).reshape(2, size).T.ravel()
    units = np.c_[scale, np.ones(size)].ravel()
    Y, shapes = rigid.coordinates[:, places] / units, units[:, None] * rigid.states.C[places]
    Y = Y / la.norm(Y[:, : 2 * k], axis=1, keepdims=True)
    damped = la.svd(Y[:, : 2 * k])[2][len(Y) :].T
    X = la.block_diag(damped, np.eye(2 * (size - k)))
    left = X.T.copy()
    X[: 2 * k, damped.shape[1] :] = -la.pinv(Y[:, : 2 * k]) @ Y[:, 2 * k :]
    return X, left, B - shapes @ rigid.states.B

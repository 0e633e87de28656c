"""Multigrid for structures, which finds its own near null space.

Smoothed aggregation needs the motions that cost next to no energy: those of a rigid body. Matrices
come without coordinates, in any numbering and scaling. But within an aggregate the softest modes of
the whole structure are such motions. So a rough cycle finds rough modes, and those a better cycle.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, combine, side_by_side
from lrtan_sparse.parallel.memory import return_freed_memory
from lrtan_sparse.progress import doing
from lrtan_sparse.solvers.backend import Breakdown, Operator
from lrtan_sparse.solvers.panels.aggregation import MOTIONS, Products, aggregates_of, tentative
from lrtan_sparse.solvers.panels.cycle import Cycle
from lrtan_sparse.solvers.panels.matrix import WIDEST

_DIRECTIONS = 3  # of a solid's node


def adaptive_cycle(layout: Layout, K: Any, times: Operator) -> tuple[Cycle, Array]:
    """For a definite matrix, given as rows and as a product. Also returns its softest mode.

    Collective.
    """
    doing("setting up multigrid")
    cycle, diagonal = Cycle(layout, [K]), K.diagonal(layout.first)[:, None]
    cycle.move([1.0])
    # A mere guess, which saves a round where the unknowns are the x, y and z of each node in turn.
    X, rows = layout.random(WIDEST) - 0.5, layout.first + np.arange(layout.count)
    X[:, :_DIRECTIONS] = rows[:, None] % _DIRECTIONS == np.arange(_DIRECTIONS)
    for _ in range(tuning.SMOOTHING_SWEEPS):
        X -= cycle.of_block(times(X))
    X /= np.sqrt(np.maximum(_paired(layout, X, times(X)), tuning.TINY))
    guesses, smooth, aggregates = X[:, :_DIRECTIONS], X, aggregates_of(layout, K)
    for _ in range(tuning.BOOTSTRAP_ROUNDS):
        _coarsen(cycle, layout, K, aggregates, smooth)
        return_freed_memory()
        X, fall = _softer(layout, times, diagonal, cycle, X)
        if fall < tuning.SETTLED_MODES:
            break
        smooth = side_by_side(X, guesses)
    return_freed_memory()
    return cycle, X[:, :1].copy()


def _paired(layout: Layout, X: Array, Y: Array) -> Array:
    return layout.ranks.sum(np.einsum("ij,ij->j", X, Y))


def _coarsen(cycle: Cycle, fine: Layout, K: Any, aggregates: Any, smooth: Array) -> None:
    """Replace the coarse levels by those that hold the smooth vectors."""
    cycle.drop_coarse_levels()
    # No aggregate spans two ranks, so coarsening ends at one or two for each.
    coarsest = min(max(tuning.COARSEST, 2 * MOTIONS * fine.ranks.size), tuning.DENSE_AS_RESCUE)
    layout: Layout | None = fine
    while layout:
        aggregates = aggregates if layout is fine else aggregates_of(layout, K)
        if not layout.ranks.sum(aggregates.nnz):  # nothing is coupled, so smoothing solves it
            break
        diagonal, products = K.diagonal(layout.first), Products(layout, K)
        T, smooth = tentative(layout, aggregates, smooth, diagonal)
        if 2 * layout.ranks.sum(len(smooth)) > layout.size and layout is not fine:
            break  # each rank is left with a few unknowns
        P = products.smoothed(T, 4 / 3 / (products.spectral_radius(diagonal) * diagonal))
        K = products.galerkin(P, len(smooth))
        layout = cycle.add_level(P, [K], coarsest)
    cycle.move([1.0])


def _softer(
    layout: Layout, times: Operator, diagonal: Array, cycle: Cycle, X: Array
) -> tuple[Array, float]:
    """Some steps of LOBPCG for K against its diagonal, while they gain.

    Returns modes of unit energy, and the largest factor by which an eigenvalue has fallen.
    """
    count, space, images, first = X.shape[1], X, times(X), None
    for step in range(tuning.BOOTSTRAP_STEPS + 1):
        small = layout.inner(space, images), layout.inner(space, diagonal * space)
        softness, mix = layout.ranks.on_root(partial(_ritz, *small, count))
        first, count = softness if first is None else first, len(softness)
        fall = float((softness / first[:count]).max())
        if step == tuning.BOOTSTRAP_STEPS or (step == 2 and fall**2 < tuning.SETTLED_MODES):
            break
        directions = mix * (np.arange(len(mix)) >= count)[:, None]
        kept = np.hstack([mix, directions[:, : count * bool(step)]])
        space, images = combine(space, kept), combine(images, kept)
        W = cycle.of_block(images[:, :count] - diagonal * space[:, :count] / softness)
        space, images = side_by_side(space, W), side_by_side(images, times(W))
    return combine(space, mix), fall


def _ritz(K: Array, D: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of D against K, without the directions that depend on the others."""
    if not (np.isfinite(K).all() and K.diagonal().max() > 0):
        raise Breakdown("the stiffness matrix is not definite")
    scales = 1 / np.sqrt(np.where(K.diagonal() > 0, K.diagonal(), np.inf))
    squares, U = la.eigh(K * np.outer(scales, scales))
    is_kept = squares > tuning.HALF_PRECISION
    U = scales[:, None] * U[:, is_kept] / np.sqrt(squares[is_kept])
    softness, V = la.eigh(U.T @ D @ U)
    return softness[::-1][:count], U @ V[:, ::-1][:, :count]

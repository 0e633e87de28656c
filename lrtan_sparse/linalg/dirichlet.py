"""Removing the unknowns that Dirichlet conditions hold at zero, however they were left in."""

from typing import Any

import numpy as np

from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.share import Share
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log

_PENALTY = 1e8  # a diagonal entry this far above the rest of its row and the usual diagonal
_ORDINARY = 1e2  # the most that a penalised unknown's share of B or C may exceed the others'


def without_fixed(share: Share, ranks: Ranks) -> Share:
    """The same transfer function without the fixed unknowns. Collective.

    A row that is driven by an input is a prescribed value, and stays as it is written.
    """
    layout = Layout.of(ranks, len(share.states))
    fixed = _unit_rows(share, layout) | _penalised(share, layout)
    counts = ranks.gather(int(np.count_nonzero(~fixed)))
    if sum(counts) in (0, layout.size):
        return share
    log.info("Dirichlet: %d unknowns are fixed at zero, and removed", layout.size - sum(counts))
    numbers = np.where(fixed, -1, sum(counts[: ranks.rank]) + np.cumsum(~fixed) - 1)
    parts = [np.flatnonzero(~fixed & (rank == ranks.rank)) for rank in range(ranks.size)]
    return share.renumbered(layout, numbers.astype(share.stiffness.indices.dtype), parts)


def _sizes(M: Any, layout: Layout) -> tuple[Array, Array]:
    """The modulus of each row's diagonal entry, and the sum of those of its other entries."""
    rows = np.repeat(np.arange(layout.count), np.diff(M.indptr))
    others = np.where(M.indices == rows + layout.first, 0, abs(M.data))
    return abs(M.diagonal(layout.first)), np.bincount(rows, others, layout.count)


def _unit_rows(share: Share, layout: Layout) -> Array:
    """Equations in which only their own unknown occurs, and no input."""
    diagonal, others = _sizes(share.stiffness, layout)
    alone = (diagonal > 0) & (others == 0) & ~share.tall["B"].any(axis=1)
    for M in share.square.values() if alone.any() else ():
        alone &= _sizes(M, layout)[1] == 0
    return alone


def _penalised(share: Share, layout: Layout) -> Array:
    """Unknowns that a huge diagonal entry holds at zero, to within 1/_PENALTY."""
    ranks, (diagonal, others) = layout.ranks, _sizes(share.stiffness, layout)
    huge = (diagonal > _PENALTY * others) & (others > 0)
    if ranks.all(not huge.any()):
        return huge
    # A state that is merely fast, or in other units, is large in its column or in B or C too.
    usual = ranks.max(diagonal[~huge].max(initial=0.0))
    huge &= diagonal > _PENALTY / _ORDINARY * usual
    for M in share.square.values():
        if M is not share.stiffness:
            own = _sizes(M, layout)[0]
            huge &= own * usual * _PENALTY / _ORDINARY <= diagonal * ranks.max(
                own[~huge].max(initial=0.0)
            )
    limits = [_ORDINARY * layout.peaks(X[~huge]) for X in share.tall.values()]
    for X, limit in zip(share.tall.values(), limits, strict=True):
        huge &= (abs(X) <= limit).all(axis=1)
    return huge if ranks.max(others[~huge].max(initial=0.0)) <= _ORDINARY * usual else huge & False

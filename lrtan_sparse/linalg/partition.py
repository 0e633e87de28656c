"""Renumbering the states when the ranks' rows have too many neighbours on other ranks."""

from typing import Any

import numpy as np

from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.exchange import transposed_rows
from lrtan_sparse.linalg.patterns import index_type
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.seam import Engine
from lrtan_sparse.linalg.share import Share
from lrtan_sparse.linalg.strategy import SMALL
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log


def partitioned(share: Share, engine: Engine, ranks: Ranks) -> Share:
    """The same model, with a better division of its rows if the given one is poor. Collective."""
    layout = Layout.of(ranks, len(share.states))
    if ranks.size == 1 or layout.size <= SMALL:
        return share
    # Cubes of a 3D mesh have about this share of their entries outside, and a 2D mesh has less.
    before, good = _outside(share.stiffness, layout), (ranks.size / layout.size) ** (1 / 3)
    if before <= 3 * good:
        return share
    pattern = sum(map(abs, share.square.values()), 0 * abs(share.stiffness))
    owners = engine.partition(layout, pattern + transposed_rows(layout, pattern))
    if owners is None:
        return share
    # States are numbered by their new owner, and within an owner in their old order.
    counts = np.array(ranks.gather(np.bincount(owners, minlength=ranks.size)))
    starts = np.cumsum(counts.T).reshape(counts.shape).T - counts
    parts = [np.flatnonzero(owners == rank) for rank in range(ranks.size)]
    numbers: Array = np.empty(layout.count, index_type(layout.size))
    for start, part in zip(starts[ranks.rank], parts, strict=True):
        numbers[part] = start + np.arange(len(part))
    better = share.renumbered(layout, numbers, parts)
    if (after := _outside(better.stiffness, Layout.of(ranks, len(better.states)))) >= before:
        return share
    log.info("Partition: %.1f%% of A couples ranks, down from %.1f%%", 100 * after, 100 * before)
    return better


def _outside(M: Any, layout: Layout) -> float:
    """The share of the entries whose column belongs to another rank than their row."""
    foreign = (M.indices < layout.first) | (M.indices >= layout.first + layout.count)
    outside, total = layout.ranks.sum([np.count_nonzero(foreign), M.nnz])
    return float(outside / max(total, 1))

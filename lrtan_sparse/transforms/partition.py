"""Renumbering the states when the ranks' rows have too many neighbours on other ranks."""

from typing import Any

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, placed, sent, transposed_rows
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.patterns import index_type
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.backend import Engine


class Partition:
    """The same model, with a better division of its rows if the given one is poor."""

    def __init__(self, engine: Engine, ranks: Ranks) -> None:
        self._engine, self._ranks = engine, ranks
        self._places: Array | None = None  # that each row had before, unless none has moved

    def apply(self, local: LocalModel) -> LocalModel:
        ranks, self._places = self._ranks, None
        self._given = layout = Layout.of(ranks, len(local.states))
        if ranks.size == 1 or layout.size <= tuning.SMALL:
            return local
        # Cubes of a 3D mesh have about this share of their entries outside, and a 2D mesh has less.
        before, good = _outside(local.stiffness, layout), (ranks.size / layout.size) ** (1 / 3)
        if before <= tuning.POOR_PARTITION * good:
            return local
        pattern = sum(map(abs, local.square.values()), 0 * abs(local.stiffness))
        owners = self._engine.partition(layout, pattern + transposed_rows(layout, pattern))
        if owners is None:
            return local
        # States are numbered by their new owner, and within an owner in their old order.
        counts = np.array(ranks.gather(np.bincount(owners, minlength=ranks.size)))
        starts = np.cumsum(counts.T).reshape(counts.shape).T - counts
        parts = [np.flatnonzero(owners == rank) for rank in range(ranks.size)]
        numbers: Array = np.empty(layout.count, index_type(layout.size))
        for start, part in zip(starts[ranks.rank], parts, strict=True):
            numbers[part] = start + np.arange(len(part))
        better = local.renumbered(layout, numbers, parts)
        if (after := _outside(better.stiffness, Layout.of(ranks, len(better.states)))) >= before:
            return local
        percents = 100 * after, 100 * before
        log.info("Partition: %.1f%% of A couples ranks, down from %.1f%%", *percents)
        self._places = sent(layout.first + np.arange(layout.count)[:, None], parts, ranks)[:, 0]
        return better

    def undo(self, basis: Array) -> Array:
        return basis if self._places is None else placed(self._given, basis, self._places)


def _outside(M: Any, layout: Layout) -> float:
    """The share of the entries whose column belongs to another rank than their row."""
    foreign = (M.indices < layout.first) | (M.indices >= layout.first + layout.count)
    outside, total = layout.ranks.sum([np.count_nonzero(foreign), M.nnz])
    return float(outside / max(total, 1))

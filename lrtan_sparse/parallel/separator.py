"""The width of a matrix's graph, by a breadth-first search over rows that no rank holds whole."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import index_type

# Each level costs a message. A square mesh has 2√n of them, and a graph with more is a strip or a
# chain, whose width shows within a factor of two long before its middle.
_LEVELS_PER_ROOT = 2


def searched_separator_size(rows: Any, layout: Layout) -> int | None:
    """`separator_size` of the whole, for this rank's rows as CSR. Collective.

    None if the search ends before it has met half of the unknowns, as in a model of many parts.
    """
    most, lengths = _LEVELS_PER_ROOT * math.isqrt(layout.size) + 2, np.diff(rows.indptr)
    fullest = (
        (lengths.max(), -layout.first - lengths.argmax()) if layout.count else (0, -layout.size)
    )
    start = -int(max(layout.ranks.gather(fullest))[1])
    own = -1, start
    for number, level in enumerate(islice(_levels(rows, layout, start), most)):
        # The row of a fixed unknown leads nowhere, so the second search cannot start there.
        if len(leading := (mine := _own(level, layout))[lengths[mine] > 1]):
            own = number, layout.first + int(leading[-1])
    corner = max(layout.ranks.gather(own))[1]
    met = 0
    for number, level in enumerate(_levels(rows, layout, corner)):
        if (met := met + len(level)) > layout.size // 2 or number == most:
            return len(level)
    return None


def _levels(rows: Any, layout: Layout, start: int) -> Iterator[Array]:
    """The sorted unknowns at each distance from `start`, which all ranks get."""
    kind = index_type(layout.size)
    is_new = np.ones(layout.size, bool)
    level: Array = np.array([start], kind)
    latest: Array = np.empty(layout.size, kind)
    while len(level):
        yield level
        is_new[level] = False
        own = _own(level, layout)
        starts, lengths = rows.indptr[own], rows.indptr[own + 1] - rows.indptr[own]
        places = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
        found = rows.indices.take(places + np.arange(len(places)))
        found = found[is_new.take(found)]
        latest[found] = numbers = np.arange(len(found))  # which drops repeats without a sort
        level = np.unique(np.concatenate(layout.ranks.gather(found[latest.take(found) == numbers])))


def _own(level: Array, layout: Layout) -> Array:
    """This rank's rows in a level, counted from its first."""
    start, stop = level.searchsorted([layout.first, layout.first + layout.count])
    return level[start:stop] - layout.first

"""What the graph of a sparse matrix says about the cost of factoring it."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import with_values


def separator_size(pattern: Any) -> int:
    """About how many unknowns cut the largest connected part in two: √n in 2D, n^(2/3) in 3D.

    It is the middle level of a breadth-first search from a far corner of the graph.
    """
    if pattern.shape[0] == 0:
        return 1
    pattern = with_values(pattern, np.ones(pattern.nnz))
    _, parts = csgraph.connected_components(pattern, directed=False)
    corner = int(np.argmax(parts == np.bincount(parts).argmax()))
    corner = csgraph.breadth_first_order(pattern, corner, False, return_predecessors=False)[-1]
    edges = _level_edges(*csgraph.breadth_first_order(pattern, corner, directed=False))
    middle = np.searchsorted(edges, edges[-1] // 2, side="right")
    return int(edges[middle] - edges[middle - 1])


def spread_separator_size(rows: Any, layout: Layout) -> int:
    """`separator_size` of a matrix that no rank holds, scaled up from the ranks' own parts."""
    own = separator_size(rows[:, layout.first : layout.first + layout.count])
    exponent = np.log(own) / np.log(layout.count) if layout.count > 1 else 0.0
    return round(layout.size ** float(layout.ranks.max(exponent)))


def _level_edges(visits: Array, parents: Array) -> Array:
    """Where each level of a breadth-first search starts, in the order of its visits."""
    place = np.empty(len(parents), int)
    place[visits] = np.arange(len(visits))
    parent_place = place[parents[visits[1:]]]  # ascending, by the nature of the search
    edges = [0, 1]
    while edges[-1] < len(visits):
        edges.append(1 + int(parent_place.searchsorted(edges[-1])))
    return np.array(edges)

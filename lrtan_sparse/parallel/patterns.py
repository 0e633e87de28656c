"""CSR arrays: their patterns, and what their graphs say about the cost of factoring them.

On a common pattern, combinations are sums of the value arrays.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout


def index_type(largest: int) -> type:
    """The narrowest type for indices up to this one."""
    return np.int32 if largest < 2**31 else np.int64


def on_one_pattern(*matrices: Any) -> list[Any]:
    """The CSR arrays with explicit zeros wherever only others have an entry. They share indices."""
    first, *others = matrices
    if all(same_pattern(first, M) for M in others):
        return [with_values(first, M.data) for M in matrices]
    ones = [with_values(M, np.ones(M.nnz)) for M in matrices]
    union = sum(ones[1:], ones[0])
    union.data[:] = 1
    result = []
    for M in matrices:
        # This sum is 1 plus the entry's number in M, counted from 1, and 1 where M has none.
        numbers = (union + with_values(M, np.arange(1.0, M.nnz + 1))).data.astype(int) - 1
        result.append(with_values(union, np.r_[0, M.data][numbers]))
    return result


def same_pattern(M: Any, N: Any) -> bool:
    return np.array_equal(M.indptr, N.indptr) and np.array_equal(M.indices, N.indices)


def with_values(M: Any, values: Any) -> Any:
    """The matrix with these values on M's pattern, which is not copied."""
    return sp.csr_array((values, M.indices, M.indptr), M.shape)


def without_zeros(M: Any) -> Any:
    """M itself, or a copy without the zeros that a common pattern has put in."""
    if M.data.all():
        return M
    M = M.copy()
    M.eliminate_zeros()
    return M


def row_sums(M: Any) -> Any:
    """The sum of the moduli in each row."""
    return with_values(M, abs(M.data)) @ np.ones(M.shape[1])


def entry_rows(M: Any) -> Any:
    """The row of each stored entry."""
    return np.repeat(np.arange(M.shape[0]), np.diff(M.indptr))


def rows_of_mat(mat: Any) -> Any:
    """A copy of this rank's rows of a PETSc matrix of the type AIJ."""
    starts, columns, values = mat.getValuesCSR()
    rows = sp.csr_array((values, columns, starts), (len(starts) - 1, mat.getSize()[1]))
    rows.sum_duplicates()
    return rows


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

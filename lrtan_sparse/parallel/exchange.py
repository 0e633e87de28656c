"""Moving rows of sparse matrices and tall blocks between ranks. All collective."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.ranks import Ranks


def sent(M: Any, parts: Sequence[slice | Array], ranks: Ranks) -> Any:
    """Send the local rows `parts[r]` to each rank r, and stack those that arrive, in rank order."""
    arrived = ranks.exchange([M[part] for part in parts])
    return sp.vstack(arrived, "csr") if sp.issparse(M) else np.asfortranarray(np.vstack(arrived))


def overlaps(first: int, wanted: Sequence[tuple[int, int]]) -> list[slice]:
    """For local rows that start at `first`, those within each wanted (first, count)."""
    return [slice(max(0, start - first), max(0, start + count - first)) for start, count in wanted]


def rows_in(layout: Layout, M: Any, first: int) -> Any:
    """The layout's rows of a matrix whose local rows start at `first`."""
    return sent(M, overlaps(first, layout.ranks.gather((layout.first, layout.count))), layout.ranks)


def looked_up(layout: Layout, values: Array, places: Array) -> Array:
    """`whole[places]`, for a vector of which each rank has only its own rows as `values`."""
    ranks, (wanted, back) = layout.ranks, np.unique(places, return_inverse=True)
    asked = ranks.exchange(np.split(wanted, wanted.searchsorted(ranks.gather(layout.first)[1:])))
    return np.concatenate(ranks.exchange([values[rows - layout.first] for rows in asked]))[back]


def placed(layout: Layout, X: Array, places: Array) -> Array:
    """The layout's rows of a block that has the local rows X at `places`, and zeros elsewhere.

    Rows with a negative place are dropped.
    """
    ranks = layout.ranks
    owners = np.searchsorted(ranks.gather(layout.first), places, side="right") - 1
    parts = [np.flatnonzero(owners == rank) for rank in range(ranks.size)]
    block = np.zeros((layout.count, X.shape[1]), X.dtype)
    block[sent(places[:, None], parts, ranks)[:, 0] - layout.first] = sent(X, parts, ranks)
    return block


def transposed_rows(layout: Layout, M: Any) -> Any:
    """The layout's rows of Mᵀ, for a CSR array whose rows are spread in rank order."""
    columns = sp.csc_array(M)
    spans = layout.ranks.gather((layout.first, layout.first + layout.count))
    arrived = layout.ranks.exchange([columns[:, start:end] for start, end in spans])
    return sp.csr_array(sp.vstack(arrived, format="csc").T)


def is_symmetric(layout: Layout, M: Any) -> bool:
    """Whether M equals its plain transpose, up to the rounding of its assembly."""
    gaps, sums = (abs(X).sum(axis=1) for X in (M - transposed_rows(layout, M), M))
    return layout.ranks.all((gaps <= tuning.ROUNDING * sums).all())

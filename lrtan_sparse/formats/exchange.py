"""From the parts of a matrix that the ranks have read to each rank's rows. All is collective."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.formats.entries import MIRRORS
from lrtan_sparse.formats.parts import Part
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import own_rows
from lrtan_sparse.parallel.ranks import Ranks


def rows_of(part: Part, ranks: Ranks) -> Any:
    """Dense or as CSR, in double precision. None if an entry is listed with its mirror image.

    The part is emptied, and each step lets go of the one before, so that two copies suffice.
    """
    shares = [own_rows(part.shape[0], rank, ranks.size) for rank in range(ranks.size)]
    scalar = complex if np.iscomplexobj(part.held) else float
    if not sp.issparse(part.held):
        return _of_values(part, shares, ranks).astype(scalar, copy=False)
    # Integers become floats before anything sums duplicate entries, where they would overflow.
    part.held.data = part.held.data.astype(scalar, copy=False)
    M = _BY_FORMAT[part.held.format](part, shares, ranks)
    if M is not None:
        M.sum_duplicates()
    return M


def _taken(part: Part) -> Any:
    held, part.held = part.held, None
    return held


def _of_values(part: Part, shares: list[range], ranks: Ranks) -> Array:
    first = sum(ranks.gather(len(part.held))[: ranks.rank])
    values, (height, width) = _taken(part), part.shape

    def between(start: int, stop: int) -> Array:
        return values[max(start - first, 0) : max(stop - first, 0)]

    def parcel(rows: range) -> Array:
        if part.order == "C":
            return between(rows.start * width, rows.stop * width)
        tops = range(first - first % height, first + len(values) + 1, height)
        return np.concatenate([between(top + rows.start, top + rows.stop) for top in tops])

    parcels, values = [parcel(rows) for rows in shares], values[:0].copy()
    parcels = ranks.exchange(parcels)
    return np.concatenate(parcels).reshape((-1, width), order=part.order)


def _of_rows(part: Part, shares: list[range], ranks: Ranks) -> Any:
    return _taken(part)


def _of_columns(part: Part, shares: list[range], ranks: Ranks) -> Any:
    M = _taken(part).tocsr()
    parcels = [_slice(M, rows) for rows in shares]
    del M
    parcels = ranks.exchange(parcels)
    return sp.csr_array(sp.hstack(parcels, format="csr"))


def _slice(M: Any, rows: range) -> Any:
    starts = M.indptr[rows.start : rows.stop + 1]
    own = slice(starts[0], starts[-1])
    return sp.csr_array((M.data[own], M.indices[own], starts - starts[0]), (len(rows), M.shape[1]))


def _of_entries(part: Part, shares: list[range], ranks: Ranks) -> Any:
    M = _taken(part)
    listed, images = _sent(M.row, M.col, M.data, shares, ranks), []
    if part.symmetry != "general":
        off = M.row != M.col
        is_one_sided = ranks.all((M.row >= M.col).all()) or ranks.all((M.row <= M.col).all())
        images = _sent(M.col[off], M.row[off], MIRRORS[part.symmetry](M.data[off]), shares, ranks)
        if not is_one_sided and not ranks.all(not np.isin(_places(listed), _places(images)).any()):
            return None
    del M
    rows, columns, values = map(np.concatenate, zip(*listed, *images, strict=True))
    del listed, images
    return sp.csr_array((values, (rows, columns)), (len(shares[ranks.rank]), part.shape[1]))


def _sent(
    rows: Array, columns: Array, values: Array, shares: list[range], ranks: Ranks
) -> list[tuple[Array, Array, Array]]:
    """The entries of this rank's rows from each rank, in the file's order, as one rank has them."""
    owners = np.searchsorted([share.stop for share in shares], rows, side="right")
    edges = np.r_[0, np.cumsum(np.bincount(owners, minlength=ranks.size))]
    owners = owners.astype(np.min_scalar_type(ranks.size))  # which NumPy sorts in linear time
    order = np.argsort(owners, kind="stable")
    picks = (order[start:stop] for start, stop in pairwise(edges))
    return ranks.exchange(
        [(rows[k] - own.start, columns[k], values[k]) for k, own in zip(picks, shares, strict=True)]
    )


def _places(parcels: list[tuple[Array, Array, Array]]) -> Array:
    return np.concatenate([rows + 1j * columns for rows, columns, _ in parcels])


_BY_FORMAT = {"csr": _of_rows, "csc": _of_columns, "coo": _of_entries}

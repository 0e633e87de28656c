"""From a model as the user has it to each rank's rows of it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.errors import InputError
from lrtan_sparse.linalg.blocks import Layout, even_share
from lrtan_sparse.linalg.exchange import rows_in, transposed_rows
from lrtan_sparse.linalg.graph import separator_size
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.model import Array, Model, check_finite, is_petsc


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's rows of A, E, B and Cᵀ, and what every rank knows of the whole."""

    A: Any
    E: Any
    B: Array
    Ct: Array
    D: Array
    separator: int | None  # see `separator_size`; None if no rank has seen the whole graph


def petsc_matrix_of(model: Model) -> Any:
    """One of the model's PETSc matrices, or None."""
    return next(filter(is_petsc, (model.A, model.E, model.B, model.C)), None)


def share_from_root(load: Callable[[], Model], ranks: Ranks) -> Share:
    """Load a model on rank 0 and deal out its rows. No rank keeps the whole. Collective."""
    model: Any = ranks.agree(lambda: load() if ranks.rank == 0 else None)
    if ranks.rank == 0:
        n = model.order
        E = sp.eye_array(n, format="csr") if model.E is None else model.E
        whole = (model.A, E, _by_rows(model.B), _by_rows(model.C.T))
        separator = separator_size(model.A if model.A.nnz >= E.nnz else E)

    def share(rank: int) -> Share:
        rows = own_rows(n, rank, ranks.size)
        A, E, B, Ct = (M if ranks.size == 1 else M[rows.start : rows.stop] for M in whole)
        return Share(A, E, dense(B), dense(Ct), model.D, separator)

    return ranks.scatter(share)


def own_rows(size: int, rank: int, ranks: int) -> range:
    """A rank's rows when they are dealt evenly."""
    return range(size * rank // ranks, size * (rank + 1) // ranks)


def dealt(M: Any, size: int, ranks: Ranks) -> Any:
    """This rank's rows of a matrix of `size` rows that only rank 0 passes. Collective."""
    M = _by_rows(M)

    def part(rank: int) -> Any:
        rows = own_rows(size, rank, ranks.size)
        return M[rows.start : rows.stop].copy()

    return ranks.scatter(part)


def share_of(model: Model, ranks: Ranks) -> Share:
    """The rows of a model that every rank has passed. Collective."""
    matrices = (model.A, model.E, model.B, model.C, model.D)
    if ranks.size > 1 and len(set(ranks.gather(_fingerprint(matrices)))) > 1:
        raise InputError(
            "The ranks passed different matrices. NumPy and SciPy matrices must be whole and the "
            "same on every rank. To reduce one model on each rank, pass comm=MPI.COMM_SELF."
        )
    if petsc_matrix_of(model) is None:
        return share_from_root(lambda: model, ranks)
    n = model.order
    even = even_share(n, ranks.rank, ranks.size)
    layout = Layout.of(ranks, model.A.getLocalSize()[0] if is_petsc(model.A) else even)
    A = _rows("A", model.A, layout)
    E = _rows("E", sp.eye_array(n, format="csr") if model.E is None else model.E, layout)
    B, Ct = _rows("B", model.B, layout), _rows("C", model.C, layout, transposed=True)
    return Share(A, E, dense(B), dense(Ct), model.D, None)


def _rows(name: str, M: Any, layout: Layout, transposed: bool = False) -> Any:
    """The layout's rows of M or Mᵀ, wherever a PETSc matrix keeps them."""
    ranks, mine = layout.ranks, slice(layout.first, layout.first + layout.count)
    if not is_petsc(M):
        return sp.csr_array(M.T if transposed else M)[mine]
    from lrtan_sparse.linalg.petsc.entries import local_rows

    if M.getComm().getSize() != ranks.size:
        raise InputError(f"{name} lives on another communicator than the other PETSc matrices.")
    local, (first, _) = local_rows(name, M), M.getOwnershipRange()
    ranks.agree(lambda: check_finite(name, local, first))
    if ranks.all(not local.data.imag.any()):
        local = local.real
    return transposed_rows(layout, local) if transposed else rows_in(layout, local, first)


def _fingerprint(matrices: tuple[Any, ...]) -> int:
    total = 0
    for M in matrices:
        if M is not None and not is_petsc(M):
            for part in (M.shape, M.indptr, M.indices, M.data) if sp.issparse(M) else (M.shape, M):
                total = zlib.crc32(np.ascontiguousarray(part).data, total)
    return total


def _by_rows(M: Any) -> Any:
    return sp.csr_array(M) if sp.issparse(M) else M


def dense(M: Any) -> Array:
    return np.asfortranarray(M.toarray() if sp.issparse(M) else M)

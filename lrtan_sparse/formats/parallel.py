"""Reading a model on several ranks. Of a PETSc binary file, each rank reads only its own rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.formats.load import File, Sources, load_model
from lrtan_sparse.formats.petsc_binary import Stored
from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.distribute import Share, dealt, dense, own_rows, share_from_root
from lrtan_sparse.linalg.exchange import transposed_rows
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.model import as_matrix, check_finite, check_shapes, checked_entries, feedthrough


def load_share(paths: Mapping[str, Path], ranks: Ranks) -> Share:
    """This rank's rows of the model that `load_model(**paths)` would read. Collective."""
    if ranks.size == 1 or not (headers := ranks.on_root(lambda: _headers(Sources(paths)))):
        return share_from_root(lambda: load_model(**paths), ranks)
    sources = ranks.on_root(lambda: Sources(paths))
    whole: Any = ranks.agree(lambda: _the_rest(sources, headers) if ranks.rank == 0 else {})
    n, D = ranks.on_root(lambda: (whole["n"], whole["D"]))
    mine = own_rows(n, ranks.rank, ranks.size)
    rows = {}
    for name in "ABCE":
        if name in headers:
            with sources.blamed():
                rows[name] = _read_rows(name, sources.files[name], headers[name], mine, ranks)
        elif ranks.on_root(lambda: name in whole):  # noqa: B023
            M = whole.pop(name, None)
            rows[name] = dealt(M.T if name == "C" and ranks.rank == 0 else M, n, ranks)
        else:
            rows[name] = sp.eye_array(len(mine), n, k=mine.start, format="csr")
    return Share(rows["A"], rows["E"], dense(rows["B"]), dense(rows["C"]), D, None)


def _headers(sources: Sources) -> dict[str, Stored]:
    """Those of the large matrices that lie in PETSc binary files."""
    headers = {name: file.header() for name, file in sources.files.items() if name != "D"}
    # An empty E stands for the identity, and any other empty matrix is refused on rank 0.
    return {name: stored for name, stored in headers.items() if stored and 0 not in stored.shape}


def _the_rest(sources: Sources, headers: Mapping[str, Stored]) -> dict[str, Any]:
    """The other matrices, checked as `Model` would, and under "n" the number of states."""
    matrices = sources.read([name for name in sources.files if name not in headers])
    D = matrices.pop("D", None)
    with sources.blamed():
        matrices = {name: as_matrix(name, M) for name, M in matrices.items()}
        shapes = {name: M.shape for name, M in matrices.items()}
        for name, stored in headers.items():
            shapes[name] = stored.shape[::-1] if stored.is_vector and name != "B" else stored.shape
        check_shapes(shapes)
        matrices = {name: checked_entries(name, M) for name, M in matrices.items()}
        D = feedthrough(D, shapes["C"][0], shapes["B"][1])
    sources.log_remarks()
    return matrices | {"n": shapes["A"][0], "D": D}


def _read_rows(name: str, file: File, stored: Stored, states: range, ranks: Ranks) -> Any:
    """The rows of A, E, B or Cᵀ that belong to some states."""
    rows = own_rows(stored.shape[0], ranks.rank, ranks.size)

    def row_lengths() -> Any:
        with file.blamed():
            return stored.row_lengths(rows)

    lengths = ranks.agree(row_lengths)
    counts = ranks.gather(int(lengths.sum()))

    def checked_rows() -> Any:
        with file.blamed():
            stored.check_total(sum(counts))
            M = stored.rows(lengths, sum(counts[: ranks.rank]))
        if sp.issparse(M) or name in "AE":
            M = sp.csr_array(M)
            M.sum_duplicates()
        if name == "C" and stored.is_vector:
            check_finite(name, M.T, first_column=rows.start)
        else:
            check_finite(name, M, first_row=rows.start)
        return M

    M = ranks.agree(checked_rows)
    if np.iscomplexobj(M) and ranks.all(not (M.data if sp.issparse(M) else M).imag.any()):
        M = M.real.copy()
    if name == "C" and not stored.is_vector:
        return transposed_rows(Layout.of(ranks, len(states)), M)
    return M

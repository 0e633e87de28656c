"""Reading a model on several ranks. Of a PETSc binary file, each rank reads only its own rows."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.damping import damping_law
from lrtan_sparse.formats.file import File
from lrtan_sparse.formats.load import model_of
from lrtan_sparse.formats.petsc_binary import Stored
from lrtan_sparse.formats.ports import is_turned
from lrtan_sparse.formats.settings import FileSettings
from lrtan_sparse.formats.sources import Sources
from lrtan_sparse.formats.triangle import warn_of_triangle
from lrtan_sparse.model import OUTPUTS
from lrtan_sparse.model.checks import check_finite, checked_entries, feedthrough, port_names
from lrtan_sparse.parallel.blocks import Layout, own_rows, transposed_rows
from lrtan_sparse.parallel.distribute import dealt, scattered_from_root
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.parameters import SQUARE, is_square


def load_local_model(settings: FileSettings, ranks: Ranks) -> LocalModel:
    """This rank's rows of the model that `load_model` would read. Collective."""
    damping, names = settings.law, (settings.input_names, settings.output_names)
    sources = ranks.on_root(
        lambda: Sources(settings.paths, settings.picks, damping, settings.parameters)
    )
    if ranks.size == 1 or not (headers := ranks.on_root(lambda: _headers(sources))):
        return scattered_from_root(lambda: model_of(sources, damping, *names), ranks)
    whole: Any = ranks.agree(lambda: _the_rest(sources, headers) if ranks.rank == 0 else {})
    n, D, others = ranks.on_root(lambda: (whole.pop("n"), whole.pop("D"), list(whole)))
    mine = own_rows(n, ranks.rank, ranks.size)
    with sources.blamed():
        rows = {
            name: _read_rows(name, sources.files[name], stored, n, ranks)
            for name, stored in headers.items()
        }
    for name in others:
        M = whole.pop(name, None)
        rows[name] = dealt(M.T if name in OUTPUTS and ranks.rank == 0 else M, n, ranks)
    for name in filter(rows.__contains__, SQUARE):
        warn_of_triangle(sources.files[name].path, name, rows[name], mine.start, ranks)
    rows |= {name: rows["B"].copy() for name in sources.transposes_of_b}
    law = None if damping is None else damping_law(damping)
    local = LocalModel.of(rows, D, mine.start, law, parameters=sources.parameters)
    return replace(local, **port_names(*names, D))


def _headers(sources: Sources) -> dict[str, Stored]:
    """Those of the large matrices that lie in PETSc binary files, unless these are packed."""
    headers = {name: file.header() for name, file in sources.files.items() if name != "D"}
    # An empty E stands for the identity, and any other empty matrix is refused on rank 0.
    return {
        name: stored
        for name, stored in headers.items()
        if stored and 0 not in stored.shape and isinstance(stored.source, Path)
    }


def _shape(name: str, stored: Stored) -> tuple[int, int]:
    """A Vec is a column as B, and a row otherwise."""
    return stored.shape[::-1] if stored.is_vector and name != "B" else stored.shape


def _the_rest(sources: Sources, headers: Mapping[str, Stored]) -> dict[str, Any]:
    """The other matrices, checked as `Model` would, and under "n" the number of states."""
    matrices, sizes = sources.read({name: _shape(name, one) for name, one in headers.items()})
    D = matrices.pop("D", None)
    with sources.blamed():
        matrices = {name: checked_entries(name, M) for name, M in matrices.items()}
        D = feedthrough(D, sizes.outputs, sizes.inputs)
    sources.log_remarks()
    return matrices | {"n": sizes.states, "D": D}


def _read_rows(name: str, file: File, stored: Stored, n: int, ranks: Ranks) -> Any:
    """This rank's rows of A, E, B or Cᵀ, of the n that there are."""
    is_transposed = _shape(name, stored) != stored.shape or is_turned(name, stored.shape, n)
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
        if sp.issparse(M) or is_square(name):
            M = sp.csr_array(M)
            M.sum_duplicates()
        if is_transposed:
            check_finite(name, M.T, first_column=rows.start)
        else:
            check_finite(name, M, first_row=rows.start)
        return M

    M = ranks.agree(checked_rows)
    if np.iscomplexobj(M) and ranks.all(not (M.data if sp.issparse(M) else M).imag.any()):
        M = M.real.copy()
    if (name in OUTPUTS) != is_transposed:  # the file has a column for each state
        return transposed_rows(Layout.of(ranks, len(own_rows(n, ranks.rank, ranks.size))), M)
    return M

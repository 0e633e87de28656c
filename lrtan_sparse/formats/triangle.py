"""Warning of a symmetric matrix that was saved as one triangle, with nothing to say so."""

from pathlib import Path
from typing import Any

import numpy as np

from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import warn


def warn_of_triangle(path: Path, name: str, M: Any, first: int, ranks: Ranks) -> None:
    """M holds the rows from `first` on, as CSR. Collective."""
    if not ranks.all(not _shows_both_sides(M, first)):
        return
    rows = np.repeat(np.arange(first, first + M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))
    above, below = (side & (M.data != 0) for side in (M.indices > rows, M.indices < rows))
    is_lower, is_upper = ranks.all(not above.any()), ranks.all(not below.any())
    if is_lower == is_upper:
        return
    if name in ("A", "E"):
        # Cascades, upwind schemes and Schur forms are triangular by right. They pass if their
        # mirrored form fails a test that stiffness and mass meet: |a_ij|² < a_ii·a_jj.
        diagonal, off = np.concatenate(ranks.gather(M.diagonal(first))), above | below
        roots, signs = np.sqrt(abs(diagonal)), np.sign(diagonal.real)
        bounds = (roots * signs)[rows[off]] * (roots * signs)[M.indices[off]]
        fits = (bounds == 0) | (abs(M.data[off]) < (1 - 1e-12) * bounds)  # 0 for a constraint
        if len(diagonal) < 3 or not diagonal.any() or not ranks.all(fits.all()):
            return
    if ranks.rank == 0:
        warn(
            "%s: %s has entries only in its %s triangle, and is used as it is. If it stands for a "
            "symmetric matrix, save both triangles, or mark the file as symmetric.",
            *(path, name, "lower" if is_lower else "upper"),
        )


def _shows_both_sides(M: Any, first: int) -> bool:
    """Whether the ends of the rows show both triangles, which spares a pass over all entries."""
    rows = np.flatnonzero(np.diff(M.indptr))
    left, right = M.indptr[rows], M.indptr[rows + 1] - 1
    has_lower = ((M.indices[left] < first + rows) & (M.data[left] != 0)).any()
    return bool(has_lower and ((M.indices[right] > first + rows) & (M.data[right] != 0)).any())

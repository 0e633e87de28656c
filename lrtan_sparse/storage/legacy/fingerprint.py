"""The fingerprint of a mesh's model in format 1, whose release rounded its matrices otherwise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.storage.fingerprint import fingerprint

# Two assemblies of one mesh differ by about 1e-15, times the aspect ratio of its cells.
_ROUNDING = 1e-10

# From the numbers of some unknowns to their rows as release 0.2 assembled them, if it could.
FirstRows = Callable[[Array], dict[str, Any] | None]


def first_fingerprint(local: LocalModel, first_rows: FirstRows, ranks: Ranks) -> str | None:
    """That which release 0.2 gave the model, if only rounding has changed since. Collective."""
    first, now = ranks.agree(lambda: first_rows(local.states)), local.square | local.tall
    if first is None or first.keys() != now.keys():
        return None
    for name, M in now.items():
        # A row of a square matrix has the size of its material, and a port that of all its weights.
        is_square = name in local.square
        change, size = abs(M - first[name]).sum(axis=int(is_square)), abs(M).sum(int(is_square))
        if not ranks.all((change <= _ROUNDING * (size if is_square else ranks.sum(size))).all()):
            return None
    square, tall = ({name: first[name] for name in some} for some in (local.square, local.tall))
    return fingerprint(replace(local, square=square, tall=tall), ranks)

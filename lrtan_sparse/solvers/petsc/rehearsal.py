"""Trying the user's PETSc options on a tiny matrix, before any work is spent on the model.

PETSc reads an option only when it makes the solver. By then a wrong value would look like a
breakdown, and be answered with another method or blamed on the model.
"""

import re
from collections.abc import Callable
from contextlib import closing
from typing import Any

import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc

from lrtan_sparse.errors import InputError
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.backend import Breakdown, Engine, Structure
from lrtan_sparse.solvers.pencil import Pencil
from lrtan_sparse.solvers.petsc import direct, eigen, krylov, multigrid
from lrtan_sparse.solvers.petsc.matrix import communicator, reason_of
from lrtan_sparse.solvers.petsc.options import option_names
from lrtan_sparse.solvers.shifted_matrix import ShiftedMatrix

PARTITIONING_PREFIX = "lrtan_"

_ROWS = 200  # for each rank: enough for multigrid to make a second level
# An option may suit only one of these, as CHOLMOD does the first and UMFPACK the second.
_STRUCTURES = Structure(True, True, False), Structure(False, False, False)


def rehearse(engine: Engine, ranks: Ranks) -> None:
    """Raise InputError if a solver cannot be set up under the options in force. Collective."""
    names = ranks.on_root(option_names)
    if not any(name.startswith(PARTITIONING_PREFIX) for name in names):
        return
    layout = Layout.of(ranks, _ROWS)
    offsets = [layout.first + k for k in (-1, 0, 1)]
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=offsets, shape=(_ROWS, layout.size), format="csr")

    def factor(structure: Structure) -> None:
        with closing(engine.factorization(layout, structure)) as factors:
            factors.factor(K)

    def prepare(structure: Structure) -> None:
        with (
            closing(Pencil(engine, layout, -K, abs(K))) as pencil,
            closing(engine.iteration(layout, structure)) as iteration,
        ):
            iteration.prepare(ShiftedMatrix(pencil, 0.0, False))

    for prefix, word, kind, set_up in (
        (direct.PREFIX, "", PETSc.KSP, factor),
        (multigrid.PREFIX, "", PETSc.PC, prepare),
        (krylov.PREFIX, "", PETSc.KSP, prepare),
        (eigen.PREFIX, "", SLEPc.EPS, None),
        (PARTITIONING_PREFIX, "mat_partitioning", PETSc.MatPartitioning, None),
    ):
        if not (given := [f"-{name}" for name in names if name.startswith(prefix + word)]):
            continue
        reason = _failure(_read_options, kind, prefix, layout)
        if set_up and not reason:
            reasons = [_failure(set_up, structure) for structure in _STRUCTURES]
            reason = reasons[0] if all(reasons) else ""
        if reason:
            gist = re.sub(r".*PETSc error \d+: (\[\d+\] )?", "", reason).rstrip(".")
            raise InputError(f"PETSc cannot work with the value of {' or '.join(given)}: {gist}.")


def _read_options(kind: Any, prefix: str, layout: Layout) -> None:
    item = kind().create(communicator(layout))
    try:
        item.setOptionsPrefix(prefix)
        item.setFromOptions()
    finally:
        item.destroy()


def _failure(action: Callable[..., None], *arguments: Any) -> str:
    """The reason why an action failed, or nothing."""
    try:
        with eigen.true_errors():
            action(*arguments)
    except PETSc.Error as error:
        return reason_of(error)
    except Breakdown as error:
        return str(error)
    return ""

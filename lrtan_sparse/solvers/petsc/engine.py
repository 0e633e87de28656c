"""The PETSc engine, with SLEPc's eigensolver and the check of the user's options."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any

import mpi4py
import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from slepc4py import SLEPc

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import log, warn
from lrtan_sparse.solvers.backend import Breakdown, Engine, Iteration, Operator, Structure
from lrtan_sparse.solvers.eigen import arnoldi, basis_size
from lrtan_sparse.solvers.pencil import Pencil, ShiftedMatrix
from lrtan_sparse.solvers.petsc import multigrid
from lrtan_sparse.solvers.petsc import options as prefixes
from lrtan_sparse.solvers.petsc.direct import PetscFactorization
from lrtan_sparse.solvers.petsc.krylov import PetscKrylov
from lrtan_sparse.solvers.petsc.matrix import (
    COMPLEX_BUILD,
    PetscMatrix,
    communicator,
    created,
    interleaved,
    owned,
    paired,
    reason_of,
)
from lrtan_sparse.solvers.petsc.options import option_names, options_set, was_read
from lrtan_sparse.solvers.probe import partitioners

if PETSc.RealType(0).itemsize != 8:
    raise ImportError("this PETSc is not built for double precision")


class PetscEngine(Engine):
    name, has_elastic_multigrid = "petsc", not COMPLEX_BUILD

    def __init__(self, preconditioner: str, options: Mapping[str, object], ranks: Ranks) -> None:
        self._ranks = ranks
        self._preconditioner, self._options = multigrid.available(preconditioner), options
        # Complex scalars double the work on real matrices, for both kinds of solver alike.
        self.block_width = tuning.BLOCK_WIDTH if self._preconditioner == "hypre" else 1
        self.pace = (1.0, tuning.SLOWDOWN[self._preconditioner])

    @contextmanager
    def configured(self) -> Iterator[None]:
        with options_set(self._options, override=True):
            _try_options(self, self._ranks)
        with options_set(self._options, override=True):  # anew, so that none counts as read
            yield
            read = self._ranks.gather(set(filter(was_read, self._options)))
        unread = [f"-{name}" for name in self._options if not any(name in some for some in read)]
        if unread and self._ranks.rank == 0:
            names = ", ".join(unread)
            warn("PETSc never read %s: misspelt, or meant for a solver that did not run", names)

    def stage(self, name: str) -> AbstractContextManager[None]:
        return PETSc.Log.Stage(name)

    def matrix(self, layout: Layout, rows: Any) -> PetscMatrix:
        return PetscMatrix(layout, rows)

    def factorization(self, layout: Layout, structure: Structure) -> PetscFactorization:
        return PetscFactorization(layout, structure)

    def iteration(self, layout: Layout, structure: Structure) -> Iteration:
        # The user's options for a preconditioner need an assembled matrix, and a PC of PETSc's.
        of_a_pc = prefixes.MULTIGRID, prefixes.SMOOTHER, f"{prefixes.ITERATIVE}pc_"
        has_options = any(name.startswith(of_a_pc) for name in layout.ranks.on_root(option_names))
        is_usual = self._preconditioner == "hypre" and structure.is_real and not structure.is_hard
        if structure.is_elastic or (is_usual and not has_options):
            from lrtan_sparse.solvers.petsc.block_krylov import BlockKrylov  # slow to import

            return BlockKrylov(layout, structure)
        return PetscKrylov(layout, structure, self._preconditioner)

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        basis = _krylov_schur(layout, operator, start, count, tolerance)
        return arnoldi(layout, operator, start, count, tolerance) if basis is None else basis

    def partition(self, layout: Layout, pattern: Any) -> Array | None:
        packages = partitioners()
        is_chosen = f"{prefixes.PARTITIONING}mat_partitioning_type" in option_names()
        if not layout.ranks.all(layout.count and (packages or is_chosen)):
            return None
        matrix = PetscMatrix(layout, pattern.sign())
        with (
            owned(created(PETSc.MatPartitioning, prefixes.PARTITIONING, layout)) as partitioning,
            owned(PETSc.IS()) as owners,
        ):
            partitioning.setAdjacency(matrix.mat)
            if packages:
                partitioning.setType(packages[0])
            partitioning.setFromOptions()
            partitioning.apply(owners)
            result = np.array(owners.getIndices())
        matrix.close()
        return result

    def versions(self) -> dict[str, str]:
        return {
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "petsc_scalars": "complex" if COMPLEX_BUILD else "real",
            "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
            "mpi4py": mpi4py.__version__,
        }


def _try_options(engine: Engine, ranks: Ranks) -> None:
    """Set up each solver that has options on a tiny matrix, and raise InputError if one fails.

    PETSc reads an option only when it makes the solver. By then a wrong value would look like a
    breakdown, and be answered with another method or blamed on the model.
    """
    names = ranks.on_root(option_names)
    if not any(name.startswith(prefixes.PARTITIONING) for name in names):
        return
    layout = Layout.of(ranks, tuning.COARSEST)  # enough for multigrid to make a second level
    offsets, shape = [layout.first + k for k in (-1, 0, 1)], (layout.count, layout.size)
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=offsets, shape=shape, format="csr")

    def factor(structure: Structure) -> None:
        with closing(engine.factorization(layout, structure)) as factors:
            factors.factor(K)

    def prepare(structure: Structure) -> None:
        with (
            closing(Pencil(engine, layout, -K, abs(K))) as pencil,
            closing(engine.iteration(layout, structure)) as iteration,
        ):
            iteration.prepare(ShiftedMatrix(pencil, pencil.weights(0j), False))

    for prefix, word, kind, set_up in (
        (prefixes.DIRECT, "", PETSc.KSP, factor),
        (prefixes.MULTIGRID, "", PETSc.PC, prepare),
        (prefixes.ITERATIVE, "", PETSc.KSP, prepare),
        (prefixes.EIGEN, "", SLEPc.EPS, None),
        (prefixes.PARTITIONING, "mat_partitioning", PETSc.MatPartitioning, None),
    ):
        if not (given := [f"-{name}" for name in names if name.startswith(prefix + word)]):
            continue
        reason = _failure(_read_options, kind, prefix, layout)
        if set_up and not reason:
            # An option may suit only definite matrices, as CHOLMOD does, or only the others.
            reasons = [_failure(set_up, Structure(spd, spd, False)) for spd in (True, False)]
            reason = reasons[0] if all(reasons) else ""
        if reason:
            gist = re.sub(r".*PETSc error \d+: (\[\d+\] )?", "", reason).rstrip(".")
            raise InputError(f"PETSc cannot work with the value of {' or '.join(given)}: {gist}.")


def _read_options(kind: Any, prefix: str, layout: Layout) -> None:
    item = created(kind, prefix, layout)
    try:
        item.setFromOptions()
    finally:
        item.destroy()


def _failure(action: Callable[..., None], *arguments: Any) -> str:
    """The reason why an action failed, or nothing."""
    try:
        with _true_errors():
            action(*arguments)
    except PETSc.Error as error:
        return reason_of(error)
    except Breakdown as error:
        return str(error)
    return ""


@contextmanager
def _true_errors() -> Iterator[None]:
    """Raise the real error, which slepc4py 3.26 wraps in a SystemError."""
    try:
        yield
    except SystemError as error:
        raise error.__cause__ or error from None


class _Shell:
    """An operator as a PETSc matrix. A failed solve inside it waits until SLEPc has returned."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.failure: SolverError | None = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        column = x.getArray(readonly=True)[:, None].copy()
        try:
            y.setArray(0 if self.failure else self._operator(column)[:, 0])
        except SolverError as error:
            self.failure = error
            y.zeroEntries()


def _krylov_schur(
    layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
) -> Array | None:
    """As `Engine.dominant`, or None where SLEPc fails, as it can in a cluster of Ritz values."""
    if np.iscomplexobj(start) and not COMPLEX_BUILD:
        # As a real operator of twice the size it has each eigenvalue and its conjugate, and an
        # invariant subspace of that, read as complex vectors, spans one of the complex operator.
        doubled, x = Layout.of(layout.ranks, 2 * layout.count), interleaved(start)
        basis = _krylov_schur(
            doubled, lambda X: interleaved(operator(paired(X))), x, 2 * count, tolerance
        )
        return None if basis is None else paired(basis)
    sizes, shell, basis = (layout.count, layout.size), _Shell(operator), None
    with owned(PETSc.Mat()) as mat, owned(created(SLEPc.EPS, prefixes.EIGEN, layout)) as eps:
        mat.createPython((sizes, sizes), shell, communicator(layout)).setUp()
        eps.setOperators(mat)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        eps.setDimensions(count, basis_size(count, tolerance))
        eps.setTolerances(tolerance, tuning.EIGEN_RESTARTS)
        eps.setFromOptions()
        with owned(mat.createVecRight()) as vector:
            vector.setArray(start[:, 0])
            eps.setInitialSpace(vector)
            try:
                with _true_errors():
                    eps.solve()
                    basis = None if shell.failure else _converged(eps, layout)
            except PETSc.Error as error:
                reason = reason_of(error)
    if shell.failure:
        raise shell.failure
    if basis is None:
        log.info("Eigenvalues: Arnoldi's method takes over from SLEPc, after %s", reason)
    return basis


def _converged(eps: Any, layout: Layout) -> Array:
    """A basis of the invariant subspace that SLEPc has found."""
    found = eps.getConverged()
    basis = np.zeros((layout.count, found), PETSc.ScalarType, order="F")
    for k, vector in enumerate(eps.getInvariantSubspace() if found else []):
        with owned(vector):
            basis[:, k] = vector.getArray(readonly=True)
    return basis

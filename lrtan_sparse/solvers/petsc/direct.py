"""Sparse direct solves through KSP, under the options prefix `lrtan_direct_`."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, transposed_rows
from lrtan_sparse.parallel.memory import free_memory
from lrtan_sparse.solvers.backend import Breakdown, Operator, Structure
from lrtan_sparse.solvers.petsc import mumps
from lrtan_sparse.solvers.petsc.blocked import BlockedMatrix
from lrtan_sparse.solvers.petsc.matrix import COMPLEX_BUILD, created, reason_of, refilled
from lrtan_sparse.solvers.petsc.options import DIRECT, option_names, options_set

_DEFAULTS: dict[str, object] = {
    f"{DIRECT}mat_cholmod_supernodal_switch": tuning.SUPERNODAL_FROM,
    # Supernodes of up to so many columns merge at any fill, or at these shares of zeros. A call of
    # BLAS on the few columns that CHOLMOD allows by default costs more than its arithmetic.
    f"{DIRECT}mat_cholmod_nrelax": "24,48,64",
    f"{DIRECT}mat_cholmod_zrelax": "0.8,0.3,0.1",
    f"{DIRECT}mat_cholmod_print": 0,  # a matrix that is not definite is handled, and no news
}
_PC_ZERO_PIVOTS, _PC_OUT_OF_MEMORY = {1, 2}, 3  # PCFailedReason
# KSP.matSolveTranspose exists from 3.19 on, but refuses an LU until there is PCMatApplyTranspose.
_SOLVES_TRANSPOSED_BLOCKS = PETSc.Sys.getVersion() >= (3, 24)


def has_solver(package: str) -> bool:
    # PETSc 3.18 lists SuiteSparse as a whole, and today's lists its parts.
    names = [package, "suitesparse"] if package in ("cholmod", "umfpack") else [package]
    return package == "petsc" or any(map(PETSc.Sys.hasExternalPackage, names))


def _choice(structure: Structure, layout: Layout) -> tuple[str, str]:
    """The fastest factorisation that this build can do, as its type and its package."""
    kind = "cholesky" if structure.symmetric else "lu"
    alone = layout.ranks.size == 1
    # Where the fronts are small and no pivoting is needed, others solve much faster than MUMPS.
    easy = alone and structure.definite and not structure.three_dimensional
    table = [
        ("cholesky", "cholmod", easy and structure.symmetric),
        ("lu", "petsc", easy and layout.size <= tuning.PETSC_LU_UP_TO),
        (kind, "mumps", True),
        ("lu", "umfpack", alone),
        ("lu", "superlu_dist", not alone),
        ("lu", "petsc", alone),
    ]
    for kind, package, suits in table:
        if suits and has_solver(package):
            return kind, package
    raise InputError(
        "This PETSc has no parallel direct solver. Build it with MUMPS, or run one rank."
    )


def _failed_reason(pc: Any) -> int:
    if hasattr(pc, "getFailedReason"):
        return pc.getFailedReason()
    reason = ctypes.c_int(0)  # petsc4py 3.18 does not wrap this function
    ctypes.CDLL(PETSc.__file__).PCGetFailedReason(ctypes.c_void_p(pc.handle), ctypes.byref(reason))
    return reason.value


@contextmanager
def _within_thread_limit() -> Iterator[None]:
    """CHOLMOD asks OpenMP for four threads, whatever the limit, unless OpenMP may give fewer."""
    library = ctypes.CDLL(PETSc.__file__)
    if not hasattr(library, "omp_set_dynamic"):
        yield
        return
    before = library.omp_get_dynamic()
    library.omp_set_dynamic(1)
    try:
        yield
    finally:
        library.omp_set_dynamic(before)


class PetscFactorization:
    """An LU or Cholesky factorisation by the best package that this PETSc has."""

    def __init__(self, layout: Layout, structure: Structure) -> None:
        self._layout, self._structure = layout, structure
        self._choice = _choice(structure, layout)
        self._workspace: dict[str, object] = {}
        self._matrix: Any = None
        self._ksp: Any = None
        # SuperLU_DIST has no transposed solve, and PETSc would quietly give the plain one.
        self._K: Any = None  # so there K is kept,
        self._of_transpose = False  # and the factors are those of the side last asked for

    def factor(self, K: Any) -> None:
        rows = transposed_rows(self._layout, K) if self._of_transpose else K
        if self._matrix is None and self._suits_blocks(rows):
            self._matrix = BlockedMatrix(self._layout, rows)
        else:
            self._matrix = refilled(self._matrix, self._layout, rows)
        try:
            failure = (self._refusal() if self._ksp is None else None) or self._factor_stored()
        except PETSc.Error as error:
            failure = Breakdown(reason_of(error))
        if failure:
            self.close()
            raise failure
        self._K = K if self._package() == "superlu_dist" else None

    def _suits_blocks(self, rows: Any) -> bool:
        """Whether PETSc's own LU gets a `BlockedMatrix`. A user's options are for a plain one."""
        return (
            self._choice == ("lu", "petsc")
            and self._layout.size > tuning.SMALL
            and not np.iscomplexobj(rows.data)
            and not any(name.startswith(DIRECT) for name in option_names())
        )

    def _refusal(self) -> Breakdown | None:
        """Ask MUMPS's analysis before the first factorisation, unless there is plenty of room.

        An allocation that is too large often succeeds, and the job is killed minutes later.
        """
        ranks = self._layout.ranks
        free = min(ranks.gather(free_memory(ranks.on_this_node())))
        if tuning.FILL_UNDERESTIMATE * self._structure.factor_bytes <= free * ranks.size:
            return None
        self._create()
        if self._package() != "mumps":
            return None
        # With 1 MB allowed, MUMPS stops after its analysis. PETSc has no call for that alone.
        with options_set({f"{DIRECT}mat_mumps_icntl_23": 1}, override=True):
            self._ksp.setUp()
        refusal = mumps.refusal(self._factors(), free)
        self._ksp.destroy()
        self._ksp = None
        return refusal

    def _factor_stored(self) -> Breakdown | None:
        """Factor, with more workspace for as long as MUMPS lacks it. Returns any failure."""
        while True:
            if self._ksp is None:
                self._create()
            self._ksp.setOperators(self._matrix.mat)
            self._ksp.setConvergedReason(0)
            with (
                options_set(_DEFAULTS),
                options_set(self._workspace, override=True),
                _within_thread_limit(),
            ):
                self._ksp.setUp()
            if self._package() != "mumps" or not (margin := mumps.wider_margin(self._factors())):
                return self._mumps_failure() or self._pc_failure()
            self._workspace = {f"{DIRECT}mat_mumps_icntl_14": margin}
            self._ksp.destroy()  # after an error, PETSc does not call this MUMPS instance again
            self._ksp = None

    def _mumps_failure(self) -> Breakdown | None:
        return mumps.failure(self._factors()) if self._package() == "mumps" else None

    def _pc_failure(self) -> Breakdown | None:
        """Why a package other than MUMPS failed to factor, if it did."""
        ranks, package = self._layout.ranks, self._package()
        if ranks.all(self._ksp.getConvergedReason() >= 0):
            return None
        reasons = set(ranks.gather(_failed_reason(self._ksp.getPC())))
        if _PC_OUT_OF_MEMORY in reasons:
            reason = f"{package} ran out of memory. Use more ranks on more nodes."
            return Breakdown(reason, out_of_memory=True)
        if reasons & _PC_ZERO_PIVOTS:
            return Breakdown(f"{package} met a zero pivot", singular=True)
        return Breakdown(f"{package} failed with PCFailedReason {max(reasons)}")

    def _create(self) -> None:
        """Make the KSP, with our defaults below the user's options."""
        kind, package = self._choice
        mat = self._matrix.mat
        mat.setOption(PETSc.Mat.Option.SYMMETRIC, self._structure.symmetric)
        if package == "cholmod" and COMPLEX_BUILD:  # which there wants a Hermitian matrix
            mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
        self._ksp = ksp = created(PETSc.KSP, DIRECT, self._layout)
        ksp.setOperators(mat)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType(kind)
        pc.setFactorSolverType(package)
        if package == "petsc":  # whose test for a zero pivot is absolute by default
            pc.setFactorPivot(zeropivot=tuning.TINY)
        if isinstance(self._matrix, BlockedMatrix):
            pc.setFactorOrdering("natural")
        with options_set(_DEFAULTS):
            ksp.setFromOptions()
        if self._package() == "mumps":
            pc.setFactorSetUpSolverType()
            # Nested dissection, MUMPS's own choice, only repays its analysis on 3D meshes.
            self._factors().setMumpsIcntl(7, 7 if self._structure.three_dimensional else 2)

    def _package(self) -> str | None:
        """The factorisation's package, unless the user's options ask for another kind of solver."""
        pc = self._ksp.getPC()
        return pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else None

    def _factors(self) -> Any:
        return self._ksp.getPC().getFactorMatrix()

    def solve(self, X: Array, transposed: bool) -> Array:
        transposed = transposed and not self._structure.symmetric
        if (K := self._K) is not None:
            if transposed != self._of_transpose:
                self.close()
                self._of_transpose = transposed
                self.factor(K)
            transposed = False
        try:
            return self._matrix.invert(self._substitution(X.shape[1], transposed), X)
        except PETSc.Error as error:
            if (failure := self._mumps_failure()) and self._layout.ranks.size > 1:
                self._ksp.incRef()  # never destroyed, as PETSc would now free a buffer twice
            raise failure or Breakdown(reason_of(error)) from None

    def _substitution(self, columns: int, transposed: bool) -> Operator:
        """The solve with the factors, for all columns at once where the package can."""
        ksp, matrix = self._ksp, self._matrix
        # SuperLU_DIST keeps buffers of the first block's width, which later blocks need not have.
        takes_blocks = self._package() not in (None, "superlu_dist") and ksp.getType() == "preonly"
        if columns > 1 and takes_blocks and not isinstance(matrix, BlockedMatrix):
            if not transposed:
                return matrix.at_once(self._factors().matSolve)
            if _SOLVES_TRANSPOSED_BLOCKS:
                return matrix.at_once(ksp.matSolveTranspose)
        return matrix.by_columns(ksp.solveTranspose if transposed else ksp.solve)

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        if self._matrix is not None:
            self._matrix.close()
        self._ksp = self._matrix = self._K = None

"""Sparse direct solves through KSP, under the options prefix `lrtan_direct_`."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse.errors import InputError
from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.petsc.matrix import COMPLEX_BUILD, PetscMatrix, communicator, reason_of
from lrtan_sparse.linalg.petsc.options import options_set
from lrtan_sparse.linalg.seam import Breakdown, Structure
from lrtan_sparse.model import Array

PREFIX = "lrtan_direct_"

# Where CHOLMOD's fronts are this small, it is faster without BLAS, above all in the solves.
_DEFAULTS: dict[str, object] = {f"{PREFIX}mat_cholmod_supernodal_switch": 120}
_WITHOUT_BLAS = 100_000  # unknowns of a 2D mesh, up to which PETSc's own LU keeps up
_SHORT_OF_WORKSPACE = {-8, -9, -11, -14, -17, -20}  # values of MUMPS's INFOG(1)
_MUMPS_REASONS = {-6: "structurally singular", -10: "singular", -13: "out of memory"}
_MOST_WORKSPACE = 1_000_000  # ICNTL(14): percent above the analysis's estimate


def _choice(structure: Structure, layout: Layout) -> tuple[str, str]:
    """The fastest factorisation that this build can do, as its type and its package."""
    kind = "cholesky" if structure.symmetric else "lu"
    alone = layout.ranks.size == 1
    # Where the fronts are small and no pivoting is needed, others solve much faster than MUMPS.
    easy = alone and structure.definite and not structure.bulky
    table = [
        ("cholesky", "cholmod", "suitesparse", easy and structure.symmetric),
        ("lu", "petsc", None, easy and layout.size <= _WITHOUT_BLAS),
        (kind, "mumps", "mumps", True),
        ("lu", "umfpack", "suitesparse", alone),
        ("lu", "superlu_dist", "superlu_dist", not alone),
        ("lu", "petsc", None, alone),
    ]
    for kind, package, needs, suits in table:
        if suits and (needs is None or PETSc.Sys.hasExternalPackage(needs)):
            return kind, package
    raise InputError(
        "This PETSc has no parallel direct solver. Build it with MUMPS, or run one rank."
    )


class PetscFactorization:
    def __init__(self, layout: Layout, structure: Structure) -> None:
        self._layout, self._structure = layout, structure
        self._choice = _choice(structure, layout)
        self._workspace: dict[str, object] = {}
        self._matrix: Any = None
        self._ksp: Any = None

    def factor(self, K: Any) -> None:
        if self._matrix is None:
            self._matrix = PetscMatrix(self._layout, K)
        else:
            self._matrix.update(K)
        while failure := self._attempt():
            if self._package() != "mumps" or not self._more_workspace():
                self.close()
                raise Breakdown(failure)
            self._ksp.destroy()  # after an error, PETSc does not call this MUMPS instance again
            self._ksp = None

    def _attempt(self) -> str:
        """Factor the stored matrix. Returns the reason of a failure, or nothing."""
        try:
            if self._ksp is None:
                self._create()
            self._ksp.setOperators(self._matrix.mat)
            self._ksp.setConvergedReason(0)
            with options_set(_DEFAULTS), options_set(self._workspace, override=True):
                self._ksp.setUp()
        except PETSc.Error as error:
            return reason_of(error)
        pc = self._ksp.getPC()
        if self._package() == "mumps" and (code := pc.getFactorMatrix().getMumpsInfog(1)) < 0:
            return f"MUMPS error {code}, {_MUMPS_REASONS.get(code, 'see INFOG(1) in its manual')}"
        if self._layout.ranks.all(self._ksp.getConvergedReason() >= 0):
            return ""
        return f"{self._package()} met a zero pivot or ran out of memory"

    def _create(self) -> None:
        kind, package = self._choice
        mat = self._matrix.mat
        mat.setOption(PETSc.Mat.Option.SYMMETRIC, self._structure.symmetric)
        if package == "cholmod" and COMPLEX_BUILD:  # which there wants a Hermitian matrix
            mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
        self._ksp = ksp = PETSc.KSP().create(communicator(self._layout))
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(mat)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType(kind)
        pc.setFactorSolverType(package)
        if package == "petsc":  # whose test for a zero pivot is absolute by default
            pc.setFactorPivot(zeropivot=np.finfo(float).tiny)
        with options_set(_DEFAULTS):
            ksp.setFromOptions()
        if self._package() == "mumps":
            pc.setFactorSetUpSolverType()
            mumps = pc.getFactorMatrix()
            # Nested dissection, MUMPS's own choice, only repays its analysis on 3D meshes.
            mumps.setMumpsIcntl(7, 7 if self._structure.bulky else 2)

    def _package(self) -> str | None:
        """The factorisation's package, unless the user's options ask for another kind of solver."""
        pc = self._ksp.getPC()
        return pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else None

    def _more_workspace(self) -> bool:
        mumps = self._ksp.getPC().getFactorMatrix()
        margin = mumps.getMumpsIcntl(14)
        if mumps.getMumpsInfog(1) not in _SHORT_OF_WORKSPACE or margin > _MOST_WORKSPACE:
            return False
        self._workspace = {f"{PREFIX}mat_mumps_icntl_14": 3 * max(margin, 20)}
        return True

    def solve(self, X: Array, transposed: bool) -> Array:
        transposed = transposed and not self._structure.symmetric
        ksp, matrix = self._ksp, self._matrix
        if X.shape[1] > 1 and not transposed and self._package() and ksp.getType() == "preonly":
            # petsc4py 3.18 has no KSP.matSolve, and no transposed solve for blocks at all.
            solve = matrix.at_once(ksp.getPC().getFactorMatrix().matSolve)
        else:
            solve = matrix.by_columns(ksp.solveTranspose if transposed else ksp.solve)
        return matrix.invert(solve, X)

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        if self._matrix is not None:
            self._matrix.close()
        self._ksp = self._matrix = None

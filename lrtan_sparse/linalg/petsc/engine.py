"""The PETSc engine's side of the seam."""

from typing import Any

import mpi4py
from mpi4py import MPI  # noqa: F401  Starts MPI, so that it outlives PETSc.
from petsc4py import PETSc
from slepc4py import SLEPc

from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.petsc import eigen
from lrtan_sparse.linalg.petsc.direct import PetscFactorization
from lrtan_sparse.linalg.petsc.matrix import COMPLEX_BUILD, PetscMatrix
from lrtan_sparse.linalg.seam import Operator, Structure
from lrtan_sparse.model import Array

if PETSc.RealType(0).itemsize != 8:
    raise ImportError("this PETSc is not built for double precision")


class PetscEngine:
    name = "petsc"

    def matrix(self, layout: Layout, rows: Any) -> PetscMatrix:
        return PetscMatrix(layout, rows)

    def factorization(self, layout: Layout, structure: Structure) -> PetscFactorization:
        return PetscFactorization(layout, structure)

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        return eigen.dominant(layout, operator, start, count, tolerance)

    def versions(self) -> dict[str, str]:
        return {
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "petsc_scalars": "complex" if COMPLEX_BUILD else "real",
            "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
            "mpi4py": mpi4py.__version__,
        }

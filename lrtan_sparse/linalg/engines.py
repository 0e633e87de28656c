"""Choosing the engine and the processes that it runs on."""

from typing import Any

from lrtan_sparse.errors import InputError
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.scipy_engine import ScipyEngine
from lrtan_sparse.linalg.seam import Engine


def choose_engine(name: str, ranks: Ranks) -> Engine:
    """The engine called `name`; "auto" is PETSc where it can be imported. Collective."""
    if name == "scipy":
        if ranks.size > 1:
            raise InputError(
                f"solver.engine: the SciPy engine serves one process, but there are {ranks.size}. "
                "Choose the engine 'petsc', or run without mpiexec."
            )
        return ScipyEngine()
    try:
        from lrtan_sparse.linalg.petsc.engine import PetscEngine
    except ImportError as error:
        if name == "auto" and ranks.size == 1:
            return ScipyEngine()
        need = "solver.engine is 'petsc'" if ranks.size == 1 else f"{ranks.size} ranks need PETSc"
        raise InputError(
            f"{need}, but it cannot be imported ({error}). Install petsc4py, slepc4py and mpi4py, "
            "or run one process with the engine 'scipy'."
        ) from None
    return PetscEngine()


def ranks_for(comm: Any, matrix: Any) -> Ranks:
    """The processes that share a call: those of a PETSc matrix, of `comm`, or else all."""
    if matrix is not None:
        comm = matrix.getComm()
    if comm is None:
        return Ranks.world()
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if not hasattr(comm, "Get_size"):
        raise InputError(f"comm must be a communicator of mpi4py or PETSc, but is {comm!r}.")
    return Ranks(comm)

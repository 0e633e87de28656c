"""Choosing the engine and the processes that it runs on."""

import importlib
import os
import sys
from collections.abc import Mapping
from typing import Any

from lrtan_sparse.errors import InputError
from lrtan_sparse.parallel.launcher import processes, start_mpi
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import SolverSettings
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.scipy_engine import ScipyEngine


def choose_engine(settings: SolverSettings, ranks: Ranks) -> Engine:
    """The engine of the settings; "auto" is PETSc where it can be imported. Collective."""
    reasons = {
        f"{ranks.size} ranks need PETSc": ranks.size > 1,
        "solver.engine is 'petsc'": settings.engine == "petsc",
        "PETSc options need PETSc": settings.petsc_options,
        f"'{settings.preconditioner}' needs PETSc": settings.preconditioner in ("hypre", "gamg"),
    }
    needs_petsc = next(filter(reasons.get, reasons), None)
    if settings.engine == "scipy":
        if needs_petsc:
            raise InputError(
                f"solver.engine: the SciPy engine serves one process without PETSc, but "
                f"{needs_petsc}. Choose the engine 'petsc', or do without."
            )
        return ScipyEngine()
    # Starting PETSc and SLEPc is collective over all processes, in this call or not.
    if not needs_petsc and processes() > 1 and "slepc4py.SLEPc" not in sys.modules:
        return ScipyEngine()
    try:
        return _petsc_engine(settings, ranks)
    except ImportError as error:
        if not needs_petsc:
            return ScipyEngine()
        raise InputError(
            f"{needs_petsc}, but it cannot be imported ({error}). Install petsc4py, slepc4py and "
            "mpi4py, or run one process with the engine 'scipy'."
        ) from None


def _load(module: str) -> None:
    """Import a binding. One for another NumPy or without its MPI counts as missing."""
    try:
        start_mpi() if module == "mpi4py.MPI" else importlib.import_module(module)
    except (ValueError, RuntimeError, OSError) as error:
        if hasattr(error, "ierr"):  # PETSc itself was loaded, and refuses its options
            raise
        raise ImportError(f"{module} is broken: {' '.join(str(error).split())}") from None


def _petsc_engine(settings: SolverSettings, ranks: Ranks) -> Engine:
    """Start MPI, PETSc and SLEPc, unless they run already."""
    _load("mpi4py.MPI")  # starts MPI first, so that it outlives PETSc
    options, early = settings.petsc_options, {}
    if "petsc4py.PETSc" not in sys.modules:  # some options, such as log_view, only work now
        early = {name: value for name, value in options.items() if not name.startswith("lrtan_")}
    if early:
        _start_petsc(early, ranks)
    _load("petsc4py.PETSc")
    _load("slepc4py.SLEPc")
    from lrtan_sparse.solvers.petsc.engine import PetscEngine
    from lrtan_sparse.solvers.petsc.options import keep_process_options

    kept = ranks.gather(keep_process_options(early))[0]
    rest = {name: value or None for name, value in options.items() if name not in kept}
    return PetscEngine(settings.preconditioner, rest, ranks)


def _start_petsc(options: Mapping[str, str], ranks: Ranks) -> None:
    """Start PETSc as if these options were on the command line."""
    import petsc4py

    file = options.get("options_file")
    if file is not None and not ranks.on_root(lambda: os.path.isfile(file)):
        raise InputError(f"-options_file: there is no file '{file}'.")
    words = [word for name, value in options.items() for word in (f"-{name}", value) if word]
    try:
        petsc4py.init(["lrtan_sparse", *words])
    except ValueError as error:
        raise ImportError(f"petsc4py is broken: {error}") from None
    except RuntimeError:
        if ranks.size > 1:  # the others may be waiting inside PETSc
            raise
        raise InputError(f"PETSc cannot start with the options {' '.join(words)}.") from None


def ranks_for(comm: Any, matrix: Any, engine: object) -> Ranks:
    """The processes that share a call: those of a PETSc matrix, of `comm`, or else all.

    The SciPy engine serves one process, so it does not look for others.
    """
    if matrix is not None:
        comm = matrix.getComm()
    if comm is None:
        return Ranks() if isinstance(engine, str) and engine == "scipy" else Ranks.world()
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if not hasattr(comm, "Get_size") or not comm:  # MPI.COMM_NULL is false
        raise InputError(f"comm must be a communicator of mpi4py or PETSc, but is {comm!r}.")
    return Ranks(comm)

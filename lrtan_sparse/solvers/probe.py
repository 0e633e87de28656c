"""A program that imports MPI, PETSc and SLEPc in turn, and prints a line of JSON about each.

It runs in a process of its own, since a broken library may crash the process that loads it.
"""

import ctypes
import json
from contextlib import suppress
from typing import Any

MARK = "lrtan_sparse found: "
_SOLVERS = "mumps", "superlu_dist", "suitesparse", "cholmod", "umfpack", "hypre"


def partitioners() -> list[str]:
    """PETSc's partitioners that work. Debian's 64-bit build has a 32-bit PT-Scotch."""
    from petsc4py import PETSc

    found = list(filter(PETSc.Sys.hasExternalPackage, ("parmetis", "ptscotch")))
    with suppress(OSError, AttributeError):  # there is no PT-Scotch, or it cannot be asked
        if ctypes.CDLL(PETSc.__file__).SCOTCH_numSizeof() != PETSc.IntType(0).itemsize:
            return [name for name in found if name != "ptscotch"]
    return found


def _mpi() -> dict[str, Any]:
    import mpi4py
    from mpi4py import MPI

    return {"version": mpi4py.__version__, "library": MPI.Get_library_version()}


def _petsc() -> dict[str, Any]:
    import numpy as np
    import petsc4py
    from petsc4py import PETSc

    return {
        "version": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalars": np.dtype(PETSc.ScalarType).name,
        "index_bits": np.iinfo(PETSc.IntType).bits,
        "folder": petsc4py.get_config()["PETSC_DIR"],
        "packages": [*filter(PETSc.Sys.hasExternalPackage, _SOLVERS), *partitioners()],
    }


def _slepc() -> dict[str, Any]:
    from slepc4py import SLEPc

    return {"version": ".".join(map(str, SLEPc.Sys.getVersion()))}


STEPS = {"mpi4py": _mpi, "petsc4py": _petsc, "slepc4py": _slepc}


def _outcome(name: str) -> dict[str, Any]:
    """The facts about a binding, why it is broken, or nothing if it is not installed."""
    try:
        return STEPS[name]()
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            return {}
        return {"failure": f"{type(error).__name__}: {' '.join(str(error).split())}"}


if __name__ == "__main__":
    for name in STEPS:
        print(f"\n{MARK}{json.dumps(_outcome(name))}", flush=True)

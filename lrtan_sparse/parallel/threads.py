"""Keeping BLAS threads from fighting each other and the ranks for the cores."""

import os
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController

from lrtan_sparse.parallel.ranks import Ranks

# How Open MPI, MPICH and MVAPICH tell a process the number of ranks on its node.
_LOCAL_SIZES = "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE"


def limited_threads(ranks: Ranks) -> AbstractContextManager[object]:
    """One thread for each rank, or as many as the user asks for and its cores allow. Collective.

    NumPy, SciPy and PETSc each bring a BLAS whose idle threads spin, and sparse solvers make many
    small calls, so more threads cost time. Ranks are the way to use more cores.
    """
    controller, most = ThreadpoolController(), _own_cores(ranks)
    if not any(os.environ.get(f"{name}_NUM_THREADS") for name in ("OMP", "OPENBLAS", "MKL")):
        most = 1
    limits: dict[str, int] = {}
    for library in controller.info():
        prefix = library["prefix"]
        limits[prefix] = min(limits.get(prefix, most), library["num_threads"] or most)
    return controller.limit(limits=limits)


def _own_cores(ranks: Ranks) -> int:
    """The cores that this rank may run on, divided among all ranks that may run there too."""
    total = os.cpu_count() or 1
    mine = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(total))
    rivals = sum(not mine.isdisjoint(theirs) for theirs in ranks.gather_on_node(mine))
    # Ranks outside the communicator cannot be asked, but the launcher has counted them.
    sizes = [int(size) for name in _LOCAL_SIZES if (size := os.environ.get(name, "")).isdigit()]
    return max(1, min(len(mine) // rivals, total // max([1, *sizes])))

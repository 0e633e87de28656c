"""The threads of a rank: a pool that shares out rows, and the limits on BLAS's own threads.

NumPy, SciPy and PETSc each bring a BLAS whose idle threads spin, and sparse solvers make many small
calls. So BLAS keeps to one thread, except in long dense steps.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from lrtan_sparse import tuning
from lrtan_sparse.parallel.ranks import Ranks

T = TypeVar("T")

# How Open MPI, MPICH and MVAPICH tell a process the number of ranks on its node.
_LOCAL_SIZES = "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE"
_ASKING = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


@dataclass
class _Threads:
    """What `limited_threads` has put in force."""

    count: int = 1
    pool: Any = None
    blas: Any = None
    on_node: int = 1  # the threads of all ranks on this node
    cores: frozenset[int] = frozenset()  # and where they may run


_now = _Threads()


@contextmanager
def limited_threads(ranks: Ranks) -> Iterator[None]:
    """Let this rank use its share of the cores, or fewer if the user asks for that. Collective."""
    global _now
    asked = [int(x) for name in _ASKING if (x := os.environ.get(name, "").split(",")[0]).isdigit()]
    count, before = max(1, min([_own_cores(ranks), tuning.MOST_THREADS, *asked])), _now
    blas, shares = ThreadpoolController(), ranks.gather_on_node((_allowed_cores(), count))
    cores = frozenset[int]().union(*(mine for mine, _ in shares))
    most = min(len(cores), sum(threads for _, threads in shares), tuning.MOST_THREADS)
    with ThreadPoolExecutor(max(1, count - 1)) as pool, blas.limit(limits=1):
        _now = _Threads(count, pool, blas, most, cores)
        try:
            yield
        finally:
            _now = before


def thread_count() -> int:
    return _now.count


@contextmanager
def blas_threads(order: int) -> Iterator[None]:
    """Give BLAS this rank's threads, if the dense matrices inside are large enough for that."""
    if _now.count == 1 or order < tuning.THREADED_ORDER:
        yield
        return
    with _now.blas.limit(limits=_now.count):
        yield


def dense_on_root(ranks: Ranks, order: int, work: Callable[[], T]) -> T:
    """`ranks.on_root` for dense work on matrices of this order, which all ranks name alike.

    If it is long, the other ranks sleep meanwhile, and rank 0's BLAS gets their cores.
    """
    if order < tuning.THREADED_ORDER:
        return ranks.on_root(work)

    def with_all_cores() -> T:
        own = _allowed_cores()
        _allow(_now.cores or own)  # BLAS starts its further threads now, and they inherit this
        try:
            with _now.blas.limit(limits=_now.on_node) if _now.blas else nullcontext():
                return work()
        finally:
            _allow(own)

    return ranks.on_root(with_all_cores, is_long=True)


def _allowed_cores() -> frozenset[int]:
    has_affinity = hasattr(os, "sched_getaffinity")
    return frozenset(os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1))


def _allow(cores: frozenset[int]) -> None:
    with suppress(AttributeError, OSError):  # only Linux binds a thread, and Slurm may forbid it
        os.sched_setaffinity(0, cores)


def row_parts(rows: int, entries: float) -> Sequence[int]:
    """Where the threads' rows start, and where the last one's end, for work on so many entries."""
    count = int(max(1, min(_now.count, entries // tuning.ENTRIES_PER_THREAD)))
    return [rows * k // count for k in range(count + 1)]


def in_parts(edges: Sequence[int], work: Callable[..., T], *arguments: Any) -> list[T]:
    """`work(first, last, *arguments)` for each part, side by side. It must release the GIL."""
    if len(edges) == 2 or _now.pool is None:
        return [work(*part, *arguments) for part in pairwise(edges)]
    others = [_now.pool.submit(work, *part, *arguments) for part in pairwise(edges[1:])]
    return [work(*edges[:2], *arguments), *(other.result() for other in others)]


def _own_cores(ranks: Ranks) -> int:
    """The cores that this rank may run on, divided among all ranks that may run there too."""
    total, mine = os.cpu_count() or 1, _allowed_cores()
    rivals = sum(not mine.isdisjoint(theirs) for theirs in ranks.gather_on_node(mine))
    # Ranks outside the communicator cannot be asked, but the launcher has counted them.
    sizes = [int(size) for name in _LOCAL_SIZES if (size := os.environ.get(name, "")).isdigit()]
    return max(1, min(len(mine) // rivals, total // max([1, *sizes])))

"""Groups of ranks that take independent solves, each on its own copy of the model."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, overlaps, own_rows, sent
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.deflated import DeflatedSolver
from lrtan_sparse.solvers.pencil import Pencil
from lrtan_sparse.solvers.shifted import ShiftedSolver
from lrtan_sparse.solvers.system import System

Task = TypeVar("Task")


def group_count(system: System, tasks: int) -> int:
    """Into how many groups the ranks are best split, where one solve cannot use them all."""
    if isinstance(system.solver, DeflatedSolver):  # a group's copy would have the poles again
        return 1
    usable = max(tuning.LEAST_RANKS, system.layout.size // tuning.ROWS_PER_RANK)
    count = max(1, min(tasks, system.ranks.size // usable))
    # Each group holds its own factors, so they must fit that many times.
    choice = system.solver.choices[False]
    return count if choice.iterative else max(1, min(count, choice.factors_that_fit))


def in_groups(
    system: System, W: Array, tasks: Sequence[Task], work: Callable[[System, Array, Task], Array]
) -> Iterator[Array]:
    """`work(system, W, task)` for each task, each on one group's copy. Collective."""
    ranks, count = system.ranks, group_count(system, len(tasks))
    if count == 1:
        yield from (work(system, W, task) for task in tasks)
        return
    log.info("Ranks: %d groups take different frequencies", count)
    group = ranks.rank * count // ranks.size
    with ranks.split(group) as team:
        unit = 2 if system.pencil.is_linearisation else 1  # a position stays with its velocity
        rows = own_rows(system.layout.size // unit, team.rank, team.size)
        layout = Layout.of(team, unit * len(rows))
        parts = overlaps(system.layout.first, ranks.gather((layout.first, layout.count)))
        old, solver = system.pencil, system.solver
        blocks = *old.terms, system.B, system.Ct, W
        E, A, B, Ct, W = (sent(M, parts, ranks) for M in blocks)
        pencil = Pencil(old.engine, layout, A, E, old.dual, old.is_linearisation)
        mine = range(len(tasks) * group // count, len(tasks) * (group + 1) // count)
        own_solver = ShiftedSolver(pencil, solver.model, solver.choices)
        with System(pencil, own_solver, B, Ct, system.D, Checkpoint()) as copy:
            done = ranks.agree(lambda: [work(copy, W, tasks[k]) for k in mine])
        report = done, own_solver.counts, own_solver.notes
        reports = ranks.gather(report if team.rank == 0 else None)
    for done, counts, notes in filter(None, reports):
        solver.notes += notes
        for name, amount in vars(counts).items():
            vars(solver.counts)[name] += amount
        yield from done

"""Partitioning and groups of ranks for test_many_ranks.py, with thresholds for small models."""

from unittest.mock import patch

import numpy as np

from lrtan_sparse import Model, SolverError, reduce, tuning
from lrtan_sparse.parallel.distribute import local_model_of
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import SolverSettings
from lrtan_sparse.solvers.engines import choose_engine
from lrtan_sparse.solvers.probe import partitioners
from lrtan_sparse.solvers.shifted import ShiftedSolver
from lrtan_sparse.transforms import partition
from tests.models import heat, response
from tests.recording import record

GROUPED = {
    "symmetric": ({}, "direct"),
    "nonsymmetric": ({"wind": 20}, "direct"),
    "dual": ({"wind": 20, "p": 1, "q": 4}, "direct"),
    "iterative": ({}, "iterative"),
    "iterative dual": ({"wind": 20, "p": 1, "q": 4}, "iterative"),
}


def plate():
    return heat(41, 2, wind=20)


def shuffled(model):
    new = np.random.default_rng(0).permutation(model.order)
    return Model(model.A[new][:, new], model.B[new], model.C[:, new], E=model.E[new][:, new])


def partition_cases(world):
    ranks = Ranks(world)

    def divided(model, **options):
        engine = choose_engine(SolverSettings(petsc_options=options), ranks)
        with engine.configured():
            return partition.Partition(engine, ranks).apply(local_model_of(model, ranks))

    with patch.object(tuning, "SMALL", 0):
        yield "ordered", divided(plate())
        yield "shuffled", divided(shuffled(plate()))
        yield "kept", divided(shuffled(plate()), lrtan_mat_partitioning_type="current")
        yield "partitioners", partitioners()
        yield "reduced", response(reduce(shuffled(plate()), 6, gramian="adi"), [1j, 100j])


def group_cases(world):
    sizes, solve = set(), ShiftedSolver.solve

    def watched(solver, *arguments, **named):
        sizes.add(solver.pencil.layout.ranks.size)
        return solve(solver, *arguments, **named)

    def failing(solver, *arguments, **named):
        team = solver.pencil.layout.ranks
        if team.size < world.size and world.size - 1 in team.gather(world.rank):
            raise SolverError("The last group failed.")
        return solve(solver, *arguments, **named)

    def outcome(shape, method):
        sizes.clear()
        result = reduce(heat(9, 2, **shape), 8, gramian="adi", method=method)
        return {"response": response(result, [0, 10j, 1e3j]), "sizes": set(sizes)} | {
            name: getattr(result, name) for name in ("counts", "notes")
        }

    # Groups of one rank let two and three ranks split too.
    with patch.object(tuning, "LEAST_RANKS", 2 if world.size > 3 else 1):
        with patch.object(ShiftedSolver, "solve", failing):
            try:
                yield "failure", outcome({}, "direct")
            except SolverError as error:
                yield "failure", str(error)
        with patch.object(ShiftedSolver, "solve", watched):
            for name, case in GROUPED.items():
                yield f"{name}, groups", outcome(*case)
                with patch.object(tuning, "ROWS_PER_RANK", 1):
                    yield f"{name}, one group", outcome(*case)


if __name__ == "__main__":
    record(lambda world: [*partition_cases(world), *group_cases(world)])

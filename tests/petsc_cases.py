"""A program for `recorded`: the corners of PETSc's direct solvers, with MUMPS's real errors."""

from contextlib import closing
from unittest import mock

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import reduce, tuning
from lrtan_sparse.errors import SolverError
from lrtan_sparse.parallel.blocks import Layout, own_rows
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import SolverSettings
from lrtan_sparse.solvers.backend import Structure
from lrtan_sparse.solvers.engines import choose_engine
from tests.models import heat, normal
from tests.recording import record

MODEL = heat(10, 3, wind=10)
SHIFTS = 20 + 300j, 50 - 70j
X = normal(np.random.default_rng(0), (MODEL.order, 5), True)
PACKAGES = "mumps", "superlu_dist", "umfpack", "petsc"


def matrix(shift):
    return sp.csr_array(shift * MODEL.E - MODEL.A)


def solved(ranks, **options):
    """This rank's rows of K⁻¹X and K⁻ᵀX for each shift, or else the error's message."""
    from lrtan_sparse.solvers.petsc.options import options_set, was_read

    options = {f"lrtan_direct_{name}": value for name, value in options.items()}
    rows, found = own_rows(MODEL.order, ranks.rank, ranks.size), {}
    engine, layout = choose_engine(SolverSettings(), ranks), Layout.of(ranks, len(rows))
    factors = engine.factorization(layout, Structure(False, False, True))
    with options_set(options), closing(factors):
        try:
            for shift in SHIFTS:
                factors.factor(matrix(shift)[rows.start : rows.stop])
                for transposed in False, True:
                    found[shift, transposed] = factors.solve(X[rows], transposed)
        except SolverError as error:
            return str(error)
        return found | {"read": all(map(was_read, options))}


def engine_of_rank_0_alone(world):
    from mpi4py import MPI

    name = reduce(heat(9), 2, comm=MPI.COMM_SELF).engine if world.rank == 0 else None
    return world.bcast(name)


def cases(world):
    yield "alone, before", engine_of_rank_0_alone(world)
    from petsc4py import PETSc

    from lrtan_sparse.solvers.petsc import direct, matrix

    ranks = Ranks(world)
    for package in PACKAGES if ranks.size == 1 else PACKAGES[:2]:
        if direct.has_solver(package):
            yield package, solved(ranks, pc_factor_mat_solver_type=package)
    yield "tight", solved(ranks, mat_mumps_icntl_14=-90)
    with mock.patch.object(tuning, "MOST_WORKSPACE", -100):
        yield "tight for good", solved(ranks, mat_mumps_icntl_14=-90)
    yield "capped", solved(ranks, mat_mumps_icntl_23=1)
    yield "factors discarded", solved(ranks, mat_mumps_icntl_31=1)
    with mock.patch.object(matrix, "_MOST_ENTRIES", 4 * MODEL.order):
        yield "in pieces", solved(ranks)
    try:
        matrix.reason_of(PETSc.Error(55))
    except Exception as error:
        yield "no memory", type(error)
    yield "alone, after", engine_of_rank_0_alone(world)


if __name__ == "__main__":
    record(cases)

"""A program for `recorded`: the cycle of multigrid as a dense matrix, shift after shift."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import Model
from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.parallel.distribute import local_model_of
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import SolverSettings
from lrtan_sparse.solvers.engines import choose_engine
from lrtan_sparse.solvers.system import open_system
from tests.recording import record

SHIFTS = 0.0, 1e7, 1e5, 1e3, 10.0, 1e4  # in the order of a sweep: 0, down from the top, and up
POINT = 300j


def foil():
    """Trilinear cells, 30 times as wide as they are thick. The ranks divide the thickness."""

    def rod(nodes, width):
        def bands(side, middle):
            return sp.diags_array([side, middle, side], offsets=[-1, 0, 1], shape=(nodes, nodes))

        return bands(-1.0, 2.0) / width, bands(1.0, 4.0) * width / 6

    (Kz, Mz), (Kx, Mx) = rod(12, 1 / 300), rod(9, 1 / 10)
    terms = (Kz, Mx, Mx), (Mz, Kx, Mx), (Mz, Mx, Kx), (Mz, Mx, Mx)
    *stiffnesses, E = (sp.csr_array(reduce(sp.kron, factors)) for factors in terms)
    load = np.random.default_rng(0).random(E.shape[0])
    return Model(-sum(stiffnesses), load, load, E=E)


def cases(world):
    ranks = Ranks(world)
    engine, local = choose_engine(SolverSettings(), ranks), local_model_of(foil(), ranks)
    with open_system(local, engine, ranks, "iterative", Checkpoint()) as system:
        for shift in SHIFTS:
            yield shift, system.solver.estimate(complex(shift), system.layout.identity())
        yield POINT, system.solver.solve(POINT, system.B, tolerance=1e-10)
        yield "hierarchies", system.solver.counts.hierarchies
    from lrtan_sparse.solvers.petsc.multigrid import available

    yield "preconditioner", available("auto")


if __name__ == "__main__":
    record(cases)

"""A program for `recorded`: solids reduced without factors, and groups that share columns."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from lrtan_sparse import Model, reduce
from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.parallel.distribute import local_model_of
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import SolverSettings
from lrtan_sparse.solvers.engines import choose_engine
from lrtan_sparse.solvers.system import open_system
from tests.models import heat
from tests.recording import record

BAND, TOLERANCE = (300.0, 6e4), 1e-3
RAYLEIGH, RATIO = {"mass": 50.0, "stiffness": 1e-6}, {"ratio": 0.02}
SOLIDS = {
    "clamped": {"damping": RAYLEIGH},
    "free": {"damping": RAYLEIGH, "free": True},
    "scrambled": {"damping": RATIO, "scrambled": True},
}
SHIFTS, COLUMNS = (3.0, 40j), 11


@cache
def _bar():
    """Steel and then aluminium, 0.4 m long, in tetrahedra."""
    mesh = skfem.MeshTet.init_tensor(
        np.linspace(0, 0.4, 19), np.linspace(0, 0.06, 4), np.linspace(0, 0.08, 5)
    )
    element, is_steel = skfem.ElementVector(skfem.ElementTetP1()), mesh.p[0, mesh.t].mean(0) < 0.2
    M = K = 0
    for cells, modulus, density in (is_steel, 210e9, 7850), (~is_steel, 70e9, 2700):
        basis = skfem.Basis(mesh, element, elements=np.flatnonzero(cells))
        K += linear_elasticity(*lame_parameters(modulus, 0.3)).assemble(basis)
        M += density * skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)
    return M, K, np.repeat(mesh.p[0], 3)


def solid(damping, free=False, scrambled=False):
    """A scrambled one has its unknowns in a random order and in units of their own."""
    M, K, x = _bar()
    rng, kept = np.random.default_rng(0), np.flatnonzero(free | (x > 0))
    T = sp.eye_array(len(x), format="csc")[:, kept]
    if scrambled:
        T = T[:, rng.permutation(len(kept))] @ sp.diags_array(3 ** rng.random(len(kept)))
    B = T.T @ np.eye(len(x), 2, 2 - len(x))
    M, K = (T.T @ X @ T for X in (M, K))
    return Model.second_order((M + M.T) / 2, (K + K.T) / 2, B, B.T, damping=damping)


def loads(size):
    return np.random.default_rng(1).standard_normal((size, COLUMNS)) * 1e3 ** np.arange(COLUMNS)


def _in_groups(ranks, method, groups):
    engine, local = choose_engine(SolverSettings(), ranks), local_model_of(heat(9, 3), ranks)
    with open_system(local, engine, ranks, method, Checkpoint()) as system:
        solver, layout = system.solver, system.layout
        solver.choices = {k: replace(one, copies=groups) for k, one in solver.choices.items()}
        X = loads(layout.size)[layout.first : layout.first + layout.count]
        solutions = [solver.solve(complex(s), X, tolerance=1e-10) for s in SHIFTS]
        return solutions, solver.counts


def cases(world):
    ranks = Ranks(world)
    for name, options in SOLIDS.items():
        model = solid(**options)
        yield (
            name,
            reduce(model, tolerance=TOLERANCE, band=BAND, gramian="band", method="iterative"),
        )
    for method in "direct", "iterative":
        yield method, _in_groups(ranks, method, min(2, ranks.size))


if __name__ == "__main__":
    record(cases)

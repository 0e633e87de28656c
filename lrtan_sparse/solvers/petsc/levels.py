"""The levels of classical multigrid for diffusion: hypre coarsens once, for all shifts."""

from typing import Any

from petsc4py import PETSc

from lrtan_sparse import tuning
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import on_one_pattern, rows_of_mat, with_values, without_zeros
from lrtan_sparse.progress import doing
from lrtan_sparse.solvers.backend import Breakdown
from lrtan_sparse.solvers.panels.cycle import Cycle
from lrtan_sparse.solvers.petsc.matrix import PetscMatrix, created, owned
from lrtan_sparse.solvers.petsc.options import options_set

_PREFIX = "lrtan_levels_"
_OPTIONS = {f"{_PREFIX}hmg_inner_{key}": x for key, x in tuning.MULTIGRID["hypre"].items()}
_OPTIONS[f"{_PREFIX}hmg_inner_pc_type"] = "hypre"
for _solver in "mg_levels", "mg_coarse":  # those of PCHMG are never called
    _OPTIONS |= {f"{_PREFIX}{_solver}_ksp_type": "preonly", f"{_PREFIX}{_solver}_pc_type": "none"}


def classical_cycle(layout: Layout, E: Any, A: Any) -> Cycle:
    """For sums of two real terms on one pattern, coarsened for A alone. Collective.

    PCHMG serves only to get hypre's matrices as PETSc's.
    """
    if not layout.ranks.all(A.diagonal(layout.first).all()):  # hypre would crash
        raise Breakdown("multigrid met a zero on the diagonal")
    doing("setting up multigrid")
    stiffness = PetscMatrix(layout, without_zeros(with_values(A, -A.data)))
    pc = created(PETSc.PC, _PREFIX, layout)
    with options_set(_OPTIONS):
        pc.setType("hmg")
        pc.setFromOptions()
        pc.setOperators(stiffness.mat, stiffness.mat)
        pc.setUp()
    cycle, fine = Cycle(layout, [E, A]), PetscMatrix(layout, without_zeros(E))
    mass = fine.mat
    for k in range(pc.getMGLevels() - 1, 0, -1):  # PETSc counts from the coarsest
        with owned(pc.getMGInterpolation(k)) as interpolation, owned(mass):
            mass, P = mass.ptap(interpolation), rows_of_mat(interpolation)
        with owned(pc.getMGSmoother(k - 1)) as smoother:
            coarse, same = smoother.getOperators()
        with owned(coarse), owned(same):
            terms = on_one_pattern(rows_of_mat(mass), -rows_of_mat(coarse))
        if cycle.add_level(P, terms, tuning.COARSEST) is None:
            break
    for item in mass, pc:
        item.destroy()
    fine.close()
    stiffness.close()
    return cycle

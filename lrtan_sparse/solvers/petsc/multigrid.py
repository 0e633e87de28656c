"""Algebraic multigrid as a PETSc PC, under the options prefix `lrtan_multigrid_`."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse.errors import InputError
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.solvers.amg import pyamg_cycle
from lrtan_sparse.solvers.backend import Structure
from lrtan_sparse.solvers.petsc.levels import AffineLevels
from lrtan_sparse.solvers.petsc.matrix import COMPLEX_BUILD, PetscMatrix, communicator
from lrtan_sparse.solvers.petsc.options import option_names, options_set
from lrtan_sparse.solvers.shifted_matrix import ShiftedMatrix

PREFIX = "lrtan_multigrid_"

SMOOTHER_PREFIX = "lrtan_smoother_"

# A hierarchy serves only a few solves, so it is set for a cheap set-up and a cheap cycle. Stretched
# cells and contrasts need a high threshold, or weak couplings are taken for strong ones.
_DEFAULTS: dict[str, dict[str, object]] = {
    "hypre": {
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
        "pc_hypre_boomeramg_strong_threshold": 0.7,
        "pc_hypre_boomeramg_agg_nl": 2,
        "pc_hypre_boomeramg_agg_num_paths": 2,
        "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
        "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
        "pc_hypre_boomeramg_no_CF": True,
    },
    "gamg": {
        "pc_gamg_reuse_interpolation": True,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    },
    "pyamg": {},
}
_IF_HARD: dict[str, dict[str, object]] = {
    "hypre": {
        "pc_hypre_boomeramg_strong_threshold": 0.6,
        "pc_hypre_boomeramg_agg_nl": 0,
        "pc_hypre_boomeramg_grid_sweeps_all": 2,
    },
    # An incomplete factorisation smooths across stretched cells, where a point smoother cannot.
    "gamg": {
        "pc_gamg_threshold": 0.05,
        "mg_levels_ksp_type": "chebyshev",
        "mg_levels_ksp_max_it": 2,
        "mg_levels_pc_type": "bjacobi",
        "mg_levels_sub_pc_factor_shift_type": "positive_definite",
    },
    "pyamg": {},
}
_SMOOTHS = 0.25  # a smoother that recovers this much of a constant everywhere needs no coarse level


def available(name: str) -> str:
    """The preconditioner that a setting stands for in this build."""
    has_hypre = PETSc.Sys.hasExternalPackage("hypre") and not COMPLEX_BUILD
    if name == "hypre" and not has_hypre:
        raise InputError("solver.preconditioner: this PETSc has no hypre. Choose 'gamg' or 'auto'.")
    return name if name != "auto" else "hypre" if has_hypre else "gamg"


class _PyAmg:
    """PyAMG knows one process, so each rank works on its own diagonal block."""

    cycle: Any = None

    def apply(self, _: Any, x: Any, y: Any) -> None:
        y.setArray(self.cycle(x.getArray(readonly=True).copy()))


class Multigrid:
    """A cycle of a hierarchy, or an incomplete factorisation where the mass term makes that do."""

    def __init__(self, layout: Layout, name: str, structure: Structure) -> None:
        self._layout, self._name, self._structure = layout, name, structure
        defaults = _DEFAULTS[name] | (_IF_HARD[name] if structure.is_hard else {})
        self._defaults = {PREFIX + key: value for key, value in defaults.items()}
        self._defaults[f"{SMOOTHER_PREFIX}sub_pc_type"] = "icc" if structure.symmetric else "ilu"
        # The user's options are for a PC, and hard matrices need a coarsening for their own shift.
        has_options = any(one.startswith(PREFIX) for one in layout.ranks.on_root(option_names))
        self._is_affine = name == "hypre" and not (structure.is_hard or has_options)
        self.matrix: Any = None
        self.current: ShiftedMatrix | None = None  # whose real rows that holds
        self._levels: AffineLevels | None = None
        self._pc: Any = None  # if there is one, it stands in for those levels
        self._set_up_for: ShiftedMatrix | None = None  # that PC
        self._rough_up_to = -1.0  # the highest rate at which the smoother did not do

    def follow(self, K: ShiftedMatrix) -> bool:
        """Returns whether a hierarchy was built."""
        is_served = K.is_served_by(self._set_up_for)
        if is_served and not self._is_affine:  # its smoothers may work on the matrix itself
            return False
        rows, self.current = K.real_rows(), K
        if self.matrix is None:
            self.matrix = PetscMatrix(self._layout, rows, varies=True)
        else:
            self.matrix.update(rows)
        if is_served:
            return False
        self._set_up_for = K
        with options_set(self._defaults):
            if self._smoother_does(K):
                return False
            if not self._is_affine:
                self._build(rows)
                return True
        self._drop_pc()
        self._levels = self._levels or AffineLevels(self._layout, self.matrix, _DEFAULTS["hypre"])
        return self._levels.follow(K, rows)

    def apply(self, b: Any, x: Any) -> None:
        chosen: Any = self._pc or self._levels
        chosen.apply(b, x)

    def give_up_smoother(self) -> bool:
        """Up to the rate that it is set up for. Returns whether it serves alone."""
        if self._pc is None or self._pc.getOptionsPrefix() != SMOOTHER_PREFIX:
            return False
        if self._set_up_for is not None:
            self._rough_up_to, self._set_up_for = self._set_up_for.rate, None
        return True

    def _build(self, rows: Any) -> None:
        layout, is_hard = self._layout, self._structure.is_hard
        if self._take(PREFIX, "python" if self._name == "pyamg" else self._name) == "python":
            own = rows[:, layout.first : layout.first + layout.count]
            self._pc.getPythonContext().cycle = layout.ranks.agree(
                lambda: pyamg_cycle(own, is_hard)
            )
        self._pc.setUp()

    def _smoother_does(self, K: ShiftedMatrix) -> bool:
        """A constant is what a smoother recovers worst."""
        if self._structure.is_hard or not K.may_smooth or K.rate <= self._rough_up_to:
            return False
        self._take(SMOOTHER_PREFIX, "bjacobi")
        self._pc.setReusePreconditioner(False)
        matrix, ones = self.matrix, np.ones((self._layout.count, 1))
        recovered = matrix.invert(matrix.by_columns(self._pc.apply), matrix.times(ones))
        self._pc.setReusePreconditioner(True)  # only now, as its blocks are set up on first use
        if self._layout.ranks.all(((recovered > _SMOOTHS) & (recovered < 1 / _SMOOTHS)).all()):
            return True
        self._rough_up_to = K.rate
        return False

    def _take(self, prefix: str, kind: str) -> str:
        """Make the PC one of this kind, unless it is. Returns the type that the options give."""
        if self._pc is not None and self._pc.getOptionsPrefix() != prefix:
            self._pc.destroy()
            self._pc = None
        if self._pc is None:
            self._pc = PETSc.PC().create(communicator(self._layout))
            self._pc.setOptionsPrefix(prefix)
            self._pc.setType(kind)
            if kind == "python":
                self._pc.setPythonContext(_PyAmg())
            self._pc.setFromOptions()
            self._pc.setOperators(self.matrix.mat, self.matrix.mat)
        return str(self._pc.getType())

    def _drop_pc(self) -> None:
        if self._pc is not None:
            self._pc.destroy()
        self._pc = self._set_up_for = None

    def close(self) -> None:
        self._drop_pc()
        for part in self._levels, self.matrix:
            if part is not None:
                part.close()

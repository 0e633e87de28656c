"""A multigrid hierarchy that serves all shifts: hypre coarsens once, and each level follows.

With fixed interpolations, each level's matrix is affine in the shift. So a new shift costs one sum
of two value arrays for each level, where a set-up by hypre costs about twenty cycles.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import on_one_pattern, rows_of_mat, with_values, without_zeros
from lrtan_sparse.solvers.backend import Breakdown
from lrtan_sparse.solvers.pencil import ShiftedMatrix
from lrtan_sparse.solvers.petsc.matrix import PetscMatrix, created, owned, refilled
from lrtan_sparse.solvers.petsc.options import options_set

_PREFIX = "lrtan_levels_"
_OPTIONS = {f"{_PREFIX}hmg_inner_{key}": x for key, x in tuning.MULTIGRID["hypre"].items()}
_OPTIONS[f"{_PREFIX}hmg_inner_pc_type"] = "hypre"
for _solver in "mg_levels", "mg_coarse":  # those of PCHMG are never called
    _OPTIONS |= {f"{_PREFIX}{_solver}_ksp_type": "preonly", f"{_PREFIX}{_solver}_pc_type": "none"}
_FROM_ZERO = PETSc.Mat.SORType.ZERO_INITIAL_GUESS
_FORWARD = PETSc.Mat.SORType.LOCAL_FORWARD_SWEEP
_BACKWARD = PETSc.Mat.SORType.LOCAL_BACKWARD_SWEEP


class _Level:
    """One matrix, and its smoother: Gauss-Seidel on each rank's own block.

    That could diverge on rows that couple strongly to other ranks, so their diagonal is raised.
    """

    def __init__(self, layout: Layout, matrix: PetscMatrix) -> None:
        self.layout, self.matrix = layout, matrix
        self.x, self.b = matrix.mat.createVecs()
        self._residual = self.x.duplicate()
        self._raised: PetscMatrix | None = None
        self._border, self._raises = np.zeros(0, int), np.zeros(0)

    def take(self, rows: Any) -> bool:
        """Get ready for the rows that `matrix` now holds. Returns whether smoothing is enough."""
        ranks = self.layout.ranks
        with owned(self.matrix.mat.getDiagonal()) as vector:
            diagonal = vector.getArray().copy()
        if not ranks.all((diagonal != 0).all()):
            raise Breakdown("multigrid met a zero on the diagonal")
        self._raise_diagonal(rows, diagonal)
        shares = self.matrix.times(np.ones((len(diagonal), 1)))[:, 0] / diagonal
        return ranks.all((shares > tuning.SMOOTHER_SHARE).all())

    def _raise_diagonal(self, rows: Any, diagonal: Array) -> None:
        """Raise the smoother's diagonal, so that a third is left over the couplings it ignores."""
        raises = np.sign(diagonal) * (self.matrix.foreign_sums() / 2 - abs(diagonal) / 3).clip(0)
        self._border = np.flatnonzero(raises)
        self._raises = raises[self._border]
        if self._raised is not None or not self.layout.ranks.all(len(self._border) == 0):
            self._raised = refilled(self._raised, self.layout, rows)
            self._residual.setArray(raises)
            self._raised.mat.setDiagonal(self._residual, PETSc.InsertMode.ADD_VALUES)

    def solve(self, b: Any, x: Any) -> None:
        """Solve roughly by one symmetric sweep, as the last level of a cycle."""
        (self._raised or self.matrix).mat.SOR(b, x, sortype=_FORWARD | _BACKWARD | _FROM_ZERO)

    def smooth_down(self, b: Any, x: Any) -> Any:
        """One forward sweep from x = 0. Returns the residual."""
        (self._raised or self.matrix).mat.SOR(b, x, sortype=_FORWARD | _FROM_ZERO)
        self.matrix.mat.mult(x, self._residual)
        self._residual.aypx(-1.0, b)
        return self._residual

    def smooth_up(self, b: Any, x: Any) -> None:
        """One backward sweep, which keeps the cycle symmetric."""
        if self._raised is not None:  # the raise must not change the solution
            b.copy(b := self._residual)
            b.getArray()[self._border] += self._raises * x.getArray(readonly=True)[self._border]
        (self._raised or self.matrix).mat.SOR(b, x, sortype=_BACKWARD)

    def close(self) -> None:
        for vector in self.x, self.b, self._residual:
            vector.destroy()
        if self._raised is not None:
            self._raised.close()


class _Coarse(_Level):
    """A level below the first. `stiffness` is its matrix at the rate 0."""

    def __init__(self, above: Layout, interpolation: Any, stiffness: Any, mass: Any) -> None:
        self.interpolation = interpolation
        self._stiffness, self._mass = on_one_pattern(rows_of_mat(stiffness), rows_of_mat(mass))
        layout = Layout.of(above.ranks, self._mass.shape[0])
        super().__init__(layout, PetscMatrix(layout, self._stiffness, varies=True))
        self._inverse: Array | None = None  # this rank's rows of it

    def move(self, rate: float) -> bool:
        """Take the matrix of this rate. Returns whether this can be the last level."""
        rows = with_values(self._mass, self._stiffness.data + rate * self._mass.data)
        layout, ranks = self.layout, self.layout.ranks
        if layout.size > tuning.COARSEST:
            self.matrix.update(rows)
            return self.take(rows)
        whole = np.vstack(ranks.gather(rows.toarray()))
        inverse = ranks.on_root(lambda: _inverse(whole))
        self._inverse = inverse[layout.first : layout.first + layout.count]
        return True

    def solve(self, b: Any, x: Any) -> None:
        if self._inverse is None:
            super().solve(b, x)
        else:
            own = b.getArray(readonly=True).copy()
            x.setArray(self._inverse @ np.concatenate(self.layout.ranks.gather(own)))

    def close(self) -> None:
        super().close()
        self.interpolation.destroy()
        self.matrix.close()


class AffineLevels:
    """A V-cycle for rate·E − A. Every method is collective."""

    def __init__(self, layout: Layout, matrix: PetscMatrix) -> None:
        self._layout, self._matrix = layout, matrix
        self._coarsened: ShiftedMatrix | None = None
        self._fine = _Level(layout, matrix)
        self._coarse: list[_Coarse] = []
        self._depth = 0  # coarse levels in use

    def follow(self, K: ShiftedMatrix, rows: Any) -> bool:
        """Move to K, whose real rows the matrix now holds. Returns whether it coarsened anew."""
        self._depth = 0
        if self._fine.take(rows):
            return False
        if is_new := self._coarsened != (at_rest := replace(K, shift=0.0)):
            # Always there, so that a run that goes on from a checkpoint gets the same levels.
            self._matrix.update(at_rest.real_rows())
            self._coarsen(at_rest)
            self._matrix.update(rows)
        for level in self._coarse:
            self._depth += 1
            if level.move(K.rate):
                break
        return is_new

    def _coarsen(self, K: ShiftedMatrix) -> None:
        """Build the levels. PCHMG serves only to get hypre's matrices as PETSc's."""
        self._drop_coarse()
        pc = created(PETSc.PC, _PREFIX, self._layout)
        with options_set(_OPTIONS):
            pc.setType("hmg")
            pc.setFromOptions()
            pc.setOperators(self._matrix.mat, self._matrix.mat)
            pc.setUp()
        fine = PetscMatrix(self._layout, without_zeros(K.real_rows((1.0, 0.0))))
        mass = fine.mat
        for k in range(pc.getMGLevels() - 1, 0, -1):  # PETSc counts from the coarsest
            interpolation = pc.getMGInterpolation(k)
            with owned(mass):
                mass = mass.ptap(interpolation)
            with owned(pc.getMGSmoother(k - 1)) as smoother:
                stiffness, same = smoother.getOperators()
            with owned(stiffness), owned(same):
                self._coarse.append(_Coarse(self._layout, interpolation, stiffness, mass))
            if self._coarse[-1].layout.size <= tuning.COARSEST:
                break
        mass.destroy()
        fine.close()
        pc.destroy()
        self._coarsened = K

    def apply(self, b: Any, x: Any) -> None:
        self._cycle(self._fine, self._coarse[: self._depth], b, x)

    def _cycle(self, level: _Level, below: list[_Coarse], b: Any, x: Any) -> None:
        if not below:
            return level.solve(b, x)
        coarse, *further = below
        coarse.interpolation.multTranspose(level.smooth_down(b, x), coarse.b)
        self._cycle(coarse, further, coarse.b, coarse.x)
        coarse.interpolation.multAdd(coarse.x, x, x)
        return level.smooth_up(b, x)

    def _drop_coarse(self) -> None:
        self._coarsened = None
        while self._coarse:
            self._coarse.pop().close()

    def close(self) -> None:
        self._drop_coarse()
        self._fine.close()


def _inverse(M: Array) -> Array:
    try:
        return np.linalg.inv(M)
    except np.linalg.LinAlgError:
        raise Breakdown("the coarsest matrix of multigrid is singular") from None

"""Iterative solves of up to eight columns at once, by KSP and a cycle in single precision.

The KSP sees a panel as one long vector, and solves the system that has the matrix once for each
column. That has the matrix's own spectrum, so it takes the iterations of a single column.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, in_scalars
from lrtan_sparse.solvers.backend import Breakdown, Structure
from lrtan_sparse.solvers.panels.adaptive import adaptive_cycle
from lrtan_sparse.solvers.panels.cycle import Cycle
from lrtan_sparse.solvers.panels.matrix import WIDEST, copy_scaled, panel_of
from lrtan_sparse.solvers.pencil import ShiftedMatrix
from lrtan_sparse.solvers.petsc.krylov import checked_solve, new_ksp
from lrtan_sparse.solvers.petsc.levels import classical_cycle
from lrtan_sparse.solvers.petsc.matrix import communicator, owned, reason_of

# It maps one stack of panels into another: a real panel, or a real and an imaginary one.
Action = Callable[[Array, Array], None]


class _Shell:
    """Two actions as PETSc's matrix and preconditioner."""

    def __init__(self, shape: tuple[int, ...], times: Action, precondition: Action) -> None:
        self._shape, self._times, self._precondition = shape, times, precondition

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._times(self._panels(x), self._panels(y, readonly=False))

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._precondition(self._panels(x), self._panels(y, readonly=False))

    def _panels(self, x: Any, readonly: bool = True) -> Array:
        return x.getArray(readonly=readonly).reshape(self._shape)


class BlockKrylov:
    """For real terms, at real and complex shifts."""

    width = WIDEST

    def __init__(self, layout: Layout, structure: Structure) -> None:
        self._layout, self._structure, self.iterations = layout, structure, 0
        self._K: ShiftedMatrix
        self._cycle: Cycle
        self._coarsened: ShiftedMatrix | None = None
        self._rate = 0.0  # of diffusion: the real shift that the cycle is for
        self._first_square = 0.0  # of a structure: about the square of its lowest frequency
        self._known: Array | None = None  # the result of the next cycle
        self._ksp: Any = None
        self._shape: tuple[int, ...] = ()  # of its vectors

    def prepare(self, K: ShiftedMatrix) -> bool:
        self._K = K
        return self._follow_structure(K) if K.pencil.degree == 2 else self._follow_diffusion(K)

    def _follow_diffusion(self, K: ShiftedMatrix) -> bool:
        if is_new := self._coarsened is None or self._coarsened.side != K.side:
            try:
                self._cycle = classical_cycle(self._layout, *K.terms())
            except PETSc.Error as error:
                raise Breakdown(f"multigrid could not be set up, {reason_of(error)}") from None
            self._coarsened = K
        if is_new or self._rate != K.rate:
            self._cycle.move((K.rate, -1.0))
            self._rate = K.rate
        return is_new

    def _follow_structure(self, K: ShiftedMatrix) -> bool:
        """A cycle for K + s²M serves other shifts too, above all those below the first mode."""
        pencil, square = K.pencil, abs(K.weights[0])
        if self._coarsened:
            here, there = (abs(x.weights[0]) + self._first_square for x in (K, self._coarsened))
            if max(here, there) <= tuning.REUSE_WITHIN**2 * min(here, there):
                return False
        weights = square, 0.0, 1.0

        def times(X: Array) -> Array:
            return pencil.product(weights, X, False)

        self._cycle, x = adaptive_cycle(self._layout, pencil.combination(weights), times)
        mass, stiffness = (self._layout.inner(x, pencil.term(k, x)).item() for k in (0, 2))
        self._coarsened, self._first_square = K, abs(stiffness) / max(mass, tuning.LEAST_SIZE)
        return True

    def cycle(self, X: Array) -> Array:
        return in_scalars(float, self._cycle.of_block, X)

    def solve(self, x: Array, tolerance: float, cycled: Array | None = None) -> Array:
        self.iterations = 0
        if self._K.is_real and np.iscomplexobj(x):
            halves = np.array_split(x, -(-2 * x.shape[1] // WIDEST), axis=1)
            return np.hstack(
                [in_scalars(float, lambda X: self.solve(X, tolerance), X) for X in halves]
            )
        if self._K.is_real:
            return _columns(self._solved(panel_of(x)[None], tolerance, cycled)[0], x.shape[1])
        # A negative imaginary part of the shift is made positive by conjugating the whole system.
        sign = np.sign(self._K.shift.imag)
        parts = np.array([panel_of(np.asfortranarray(part)) for part in (x.real, sign * x.imag)])
        real, imag = (_columns(part, x.shape[1]) for part in self._solved(parts, tolerance, None))
        return real + sign * 1j * imag

    def _solved(self, B: Array, tolerance: float, cycled: Array | None) -> Array:
        if B.shape != self._shape:
            self._create(B.shape)
        ksp, X = self._ksp, np.empty_like(B)
        ksp.setTolerances(rtol=tolerance)
        if ksp.getType() == "cg":
            ksp.setNormType(self._usual_norm if cycled is None else PETSc.KSP.NormType.NATURAL)
            self._known = cycled
        with owned(self._vector(B)) as b, owned(self._vector(X)) as x:
            try:
                checked_solve(ksp, b, x)
            finally:
                self.iterations = max(self.iterations, ksp.getIterationNumber())
        return X

    def _sizes(self, shape: tuple[int, ...]) -> tuple[int, int]:
        return shape[0] * shape[2] * self._layout.count, shape[0] * shape[2] * self._layout.size

    def _vector(self, panels: Array) -> Any:
        sizes, comm = self._sizes(panels.shape), communicator(self._layout)
        return PETSc.Vec().createWithArray(panels.reshape(-1), sizes, comm=comm)

    def _create(self, shape: tuple[int, ...]) -> None:
        self.close()
        is_real, sizes = shape[0] == 1, self._sizes(shape)
        actions = (self._times, self._cycled) if is_real else (self._complex_times, self._presb)
        shell, comm = _Shell(shape, *actions), communicator(self._layout)
        with owned(PETSc.Mat().createPython((sizes, sizes), shell, comm).setUp()) as mat:
            self._ksp = new_ksp(self._layout, self._structure, mat, shell, is_real)
        self._shape, self._usual_norm = shape, self._ksp.getNormType()

    def _add(self, weights: Array, X: Array, Y: Array, adds: bool = True) -> None:
        self._K.pencil.sum_into(weights, X, Y, self._K.transposed, adds)

    def _times(self, X: Array, Y: Array) -> None:
        self._add(np.real(self._K.weights), X[0], Y[0], adds=False)

    def _cycled(self, X: Array, Y: Array) -> None:
        if self._known is None:
            self._cycle.apply(X[0], Y[0])
        else:
            Y[0][:, self._known.shape[1] :] = 0
            copy_scaled(self._known, np.ones(self._known.shape[1]), Y[0])
            self._known = None

    def _complex_times(self, X: Array, Y: Array) -> None:
        """By P + jQ."""
        P, Q = np.real(self._K.weights), abs(np.imag(self._K.weights))
        for k, sign in (0, -1), (1, 1):
            self._add(sign * Q, X[1 - k], Y[k], adds=False)
            self._add(P, X[k], Y[k])

    def _presb(self, X: Array, Y: Array) -> None:
        """As in `krylov.py`."""
        (f, g), (real, imag) = X, Y
        self._cycle.apply(np.add(f, g, out=imag), real)
        imag[...] = g
        self._add(-abs(np.imag(self._K.weights)), real, imag)
        self._cycle.apply(imag, imag)
        real -= imag

    def give_up_smoother(self) -> bool:
        return False

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp, self._shape = None, ()


def _columns(panel: Array, count: int) -> Array:
    return copy_scaled(panel, np.ones(count), np.empty((len(panel), count), order="F"))

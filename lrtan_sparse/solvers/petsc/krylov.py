"""Iterative solves through KSP, under the options prefix `lrtan_iterative_`."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.solvers.backend import Breakdown, Structure
from lrtan_sparse.solvers.pencil import ShiftedMatrix
from lrtan_sparse.solvers.petsc.matrix import (
    COMPLEX_BUILD,
    communicator,
    created,
    reason_of,
    refilled,
)
from lrtan_sparse.solvers.petsc.multigrid import Multigrid
from lrtan_sparse.solvers.petsc.options import ITERATIVE

_REASONS = {
    number: name.removeprefix("DIVERGED_").replace("_", " ").lower()
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED_")
}


def new_ksp(
    layout: Layout, structure: Structure, operator: Any, context: Any, is_real: bool
) -> Any:
    """With our defaults below the user's options. `context` applies the preconditioner."""
    ksp = created(PETSc.KSP, ITERATIVE, layout)
    ksp.setOperators(operator)
    # The flexible kind of GMRES needs no cycle at its end, which counts when there are few.
    ksp.setType("cg" if is_real and structure.symmetric and structure.definite else "fgmres")
    if not (is_real or COMPLEX_BUILD) and structure.symmetric and not structure.is_hard:
        ksp.setGMRESRestart(tuning.PRESB_RESTART)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(atol=tuning.TINY, divtol=tuning.DIVERGED, max_it=tuning.MOST_ITERATIONS)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(context)
    ksp.setFromOptions()
    return ksp


def checked_solve(ksp: Any, b: Any, x: Any) -> None:
    """Solve, and raise Breakdown on divergence, which a KSP does not do by itself."""
    try:
        ksp.solve(b, x)
    except PETSc.Error as error:
        raise Breakdown(reason_of(error)) from None
    if (reason := ksp.getConvergedReason()) < 0:
        raise Breakdown(
            f"{ksp.getType()} stopped after {ksp.getIterationNumber()} iterations, "
            f"with the reason {reason} ({_REASONS.get(reason, 'unknown')})"
        )


class _Presb:
    """K = P + jQ on a real build, on vectors that hold the real and then the imaginary part.

    Its preconditioner is PRESB (see Axelsson and Salkuyeh, 2024): the exact inverse of
    [[P, −Q], [Q, P + 2Q]], by two cycles for P + Q. For positive semidefinite P and Q it puts the
    spectrum into [1/2, 1], whatever the frequency and the mesh.
    """

    def __init__(self, multigrid: Multigrid) -> None:
        self._multigrid, self.sign = multigrid, 1.0
        self._K: ShiftedMatrix

    def take(self, K: ShiftedMatrix) -> None:
        """Turn to this matrix. A negative Q is made positive by conjugating the whole system."""
        self._K, self.sign = K, -1.0 if K.imaginary_trace() < 0 else 1.0

    def mult(self, _: Any, x: Any, y: Any) -> None:
        (f, g), (real, imag) = _halves(x, readonly=True), _halves(y)
        product = self._K.times(f + self.sign * 1j * g)
        real[...] = product.real
        np.multiply(product.imag, self.sign, out=imag)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        (f, g), (real, imag) = _halves(x, readonly=True), _halves(y)
        cycle = self._multigrid.matrix.by_columns(self._multigrid.apply)
        both = cycle(f + g)
        imag[...] = cycle(g - self.sign * self._K.imaginary_times(both))
        np.subtract(both, imag, out=real)


def _halves(x: Any, readonly: bool = False) -> Array:
    """Views of a Vec's real and imaginary part, each as one column."""
    return x.getArray(readonly=readonly).reshape(2, -1, 1)


class _Cycle:
    """Lets the KSP use a hierarchy that was built for another matrix than its own."""

    def __init__(self, multigrid: Multigrid) -> None:
        self._multigrid = multigrid
        self.known: Array | None = None  # the result of the next call

    def apply(self, _: Any, x: Any, y: Any) -> None:
        if self.known is None:
            self._multigrid.apply(x, y)
        else:
            y.getArray()[:], self.known = self.known[:, 0], None


class PetscKrylov:
    """PETSc's CG or flexible GMRES, preconditioned by a PC of multigrid."""

    width = 1

    def __init__(self, layout: Layout, structure: Structure, preconditioner: str) -> None:
        self._layout, self._structure = layout, structure
        self._multigrid = Multigrid(layout, preconditioner, structure)
        self._cycle = _Cycle(self._multigrid)
        self._ksp: Any = None
        self._is_real = True  # whether that is made for real matrices
        self._matrix: Any = None  # K, where it differs from the preconditioner's matrix
        self._operator: Any = None  # whichever of these two holds K
        self._presb = _Presb(self._multigrid)
        self._shell: list[Any] = []  # its Mat and two Vecs, while it is in use
        self.iterations = 0

    def prepare(self, K: ShiftedMatrix) -> bool:
        multigrid = self._multigrid
        if K.is_real != self._is_real:
            self._drop_solver()
        try:
            is_built = multigrid.follow(K)
        except PETSc.Error as error:
            raise Breakdown(f"multigrid could not be set up, {reason_of(error)}") from None
        if not (K.is_real or COMPLEX_BUILD):
            self._presb.take(K)
        elif K.is_real and K.shift == K.rate and multigrid.current == K:  # it holds K itself
            self._operator = multigrid.matrix
        else:
            self._operator = self._matrix = refilled(self._matrix, self._layout, K.rows())
        if self._ksp is None:
            self._create(K.is_real)
        else:
            self._ksp.setOperators(self._shell[0] if self._shell else self._operator.mat)
        return is_built

    def _create(self, is_real: bool) -> None:
        layout, structure, self._is_real = self._layout, self._structure, is_real
        if not (is_real or COMPLEX_BUILD):
            sizes = (2 * layout.count, 2 * layout.size)
            mat = PETSc.Mat().createPython((sizes, sizes), self._presb, communicator(layout))
            self._shell = [mat.setUp(), *mat.createVecs()]
        operator = self._shell[0] if self._shell else self._operator.mat
        context = self._presb if self._shell else self._cycle
        self._ksp = ksp = new_ksp(layout, structure, operator, context, is_real)
        self._usual_norm = ksp.getNormType()

    def cycle(self, X: Array) -> Array:
        matrix = self._multigrid.matrix
        return matrix.invert(matrix.by_columns(self._multigrid.apply), X)

    def solve(self, x: Array, tolerance: float, cycled: Array | None = None) -> Array:
        ksp, self.iterations = self._ksp, 0
        ksp.setTolerances(rtol=tolerance)
        if ksp.getType() == "cg":
            ksp.setNormType(self._usual_norm if cycled is None else PETSc.KSP.NormType.NATURAL)
            self._cycle.known = cycled
        if not self._shell:
            return self._operator.invert(self._operator.by_columns(self._checked_solve), x)
        (_, solution, b), sign = self._shell, self._presb.sign
        b.setArray(np.r_[x[:, 0].real, sign * x[:, 0].imag])
        self._checked_solve(b, solution)
        real, imag = _halves(solution, readonly=True)
        return real + sign * 1j * imag

    def _checked_solve(self, b: Any, x: Any) -> None:
        try:
            checked_solve(self._ksp, b, x)
        finally:
            self.iterations += self._ksp.getIterationNumber()

    def give_up_smoother(self) -> bool:
        return self._multigrid.give_up_smoother()

    def _drop_solver(self) -> None:
        for item in filter(None, (self._ksp, *self._shell)):
            item.destroy()
        if self._matrix is not None:
            self._matrix.close()
        self._ksp, self._shell, self._matrix = None, [], None

    def close(self) -> None:
        self._drop_solver()
        self._multigrid.close()

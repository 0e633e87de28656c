"""Iterative solves through KSP, under the options prefix `lrtan_iterative_`."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.solvers.backend import MOST_ITERATIONS, Breakdown, Structure
from lrtan_sparse.solvers.petsc.matrix import COMPLEX_BUILD, PetscMatrix, communicator, reason_of
from lrtan_sparse.solvers.petsc.multigrid import Multigrid
from lrtan_sparse.solvers.shifted_matrix import ShiftedMatrix

PREFIX = "lrtan_iterative_"

_SHORT_RESTART = 6  # saves memory, and costs next to nothing on a spectrum in [1/2, 1]
_REASONS = {
    number: name.removeprefix("DIVERGED_").replace("_", " ").lower()
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED_")
}


class _Halves:
    """K = P + jQ on a real build, on vectors that hold the real and then the imaginary part.

    Its preconditioner is PRESB (see Axelsson and Salkuyeh, 2024): the exact inverse of
    [[P, −Q], [Q, P + 2Q]], by two cycles for P + Q. For positive semidefinite P and Q it puts the
    spectrum into [1/2, 1], whatever the frequency and the mesh.
    """

    def __init__(self, multigrid: Multigrid) -> None:
        self._multigrid, self.sign = multigrid, 1.0
        self._K: ShiftedMatrix

    def take(self, K: ShiftedMatrix) -> None:
        # A negative Q is made positive by conjugating the whole system.
        self._K, self.sign = K, -1.0 if K.imaginary_trace() < 0 else 1.0

    def mult(self, _: Any, x: Any, y: Any) -> None:
        (f, g), (real, imag) = _halves(x.getArray(readonly=True)), _halves(y.getArray())
        product = self._K.times(f + self.sign * 1j * g)
        real[...] = product.real
        np.multiply(product.imag, self.sign, out=imag)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        (f, g), (real, imag) = _halves(x.getArray(readonly=True)), _halves(y.getArray())
        cycle = self._multigrid.matrix.by_columns(self._multigrid.apply)
        both = cycle(f + g)
        imag[...] = cycle(g - self.sign * self._K.imaginary_times(both))
        np.subtract(both, imag, out=real)


def _halves(x: Array) -> Array:
    return x.reshape(2, -1, 1)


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
    def __init__(self, layout: Layout, structure: Structure, preconditioner: str) -> None:
        self._layout, self._structure = layout, structure
        self._multigrid = Multigrid(layout, preconditioner, structure)
        self._cycle = _Cycle(self._multigrid)
        self._ksp: Any = None
        self._is_real: bool | None = None  # whether it is made for real matrices
        self._matrix: Any = None  # of K, where the preconditioner's own is another
        self._operator: Any = None  # the one of these two that is K
        self._halves = _Halves(self._multigrid)
        self._shell: list[Any] = []  # the Mat and two Vecs around those

    def prepare(self, K: ShiftedMatrix) -> bool:
        multigrid = self._multigrid
        if K.is_real != self._is_real:
            self._drop_solver()
        try:
            is_built = multigrid.follow(K)
        except PETSc.Error as error:
            raise Breakdown(f"multigrid could not be set up, {reason_of(error)}") from None
        if not (K.is_real or COMPLEX_BUILD):
            self._halves.take(K)
            self._shell = self._shell or self._new_shell()
        elif K.is_own_preconditioner and multigrid.current == K:
            self._operator = multigrid.matrix
        elif self._matrix is None:
            self._operator = self._matrix = PetscMatrix(self._layout, K.rows(), varies=True)
        else:
            self._operator = self._matrix
            self._matrix.update(K.rows())
        self._ksp = self._ksp or PETSc.KSP().create(communicator(self._layout))
        self._ksp.setOperators(self._shell[0] if self._shell else self._operator.mat)
        if self._is_real is None:
            self._is_real = K.is_real
            self._configure()
        return is_built

    def _new_shell(self) -> list[Any]:
        sizes = (2 * self._layout.count, 2 * self._layout.size)
        mat = PETSc.Mat().createPython((sizes, sizes), self._halves, communicator(self._layout))
        mat.setUp()
        return [mat, *mat.createVecs()]

    def _configure(self) -> None:
        ksp = self._ksp
        ksp.setOptionsPrefix(PREFIX)
        # The flexible kind of GMRES needs no cycle at its end, which counts when there are few.
        ksp.setType("cg" if self._is_real and self._structure.suits_cg else "fgmres")
        if self._shell and self._structure.symmetric and not self._structure.is_hard:
            ksp.setGMRESRestart(_SHORT_RESTART)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(atol=np.finfo(float).tiny, divtol=1e10, max_it=MOST_ITERATIONS)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._halves if self._shell else self._cycle)
        ksp.setFromOptions()
        self._usual_norm = ksp.getNormType()

    def cycle(self, X: Array) -> Array:
        matrix = self._multigrid.matrix
        return matrix.invert(matrix.by_columns(self._multigrid.apply), X)

    def solve(self, X: Array, tolerance: float, cycled: Array | None = None) -> tuple[Array, int]:
        ksp, iterations = self._ksp, list[int]()
        ksp.setTolerances(rtol=tolerance)
        if ksp.getType() == "cg":
            ksp.setNormType(self._usual_norm if cycled is None else PETSc.KSP.NormType.NATURAL)
            self._cycle.known = cycled

        def checked(b: Any, x: Any) -> None:
            try:
                ksp.solve(b, x)
            except PETSc.Error as error:
                raise Breakdown(reason_of(error), iterations=sum(iterations)) from None
            iterations.append(ksp.getIterationNumber())
            if (reason := ksp.getConvergedReason()) < 0:
                name = _REASONS.get(reason, "unknown")
                raise Breakdown(
                    f"{ksp.getType()} stopped after {iterations[-1]} iterations, "
                    f"with the reason {reason} ({name})",
                    iterations=sum(iterations),
                )

        if not self._shell:
            return self._operator.invert(self._operator.by_columns(checked), X), sum(iterations)
        V, (_, x, b), sign = np.empty(X.shape, complex, order="F"), self._shell, self._halves.sign
        for k in range(X.shape[1]):
            b.setArray(np.r_[X[:, k].real, sign * X[:, k].imag])
            checked(b, x)
            real, imag = x.getArray(readonly=True).reshape(2, -1)
            V.real[:, k], V.imag[:, k] = real, sign * imag
        return V, sum(iterations)

    def give_up_smoother(self) -> bool:
        return self._multigrid.give_up_smoother()

    def _drop_solver(self) -> None:
        for item in filter(None, (self._ksp, *self._shell)):
            item.destroy()
        if self._matrix is not None:
            self._matrix.close()
        self._ksp, self._shell, self._matrix, self._is_real = None, [], None, None

    def close(self) -> None:
        self._drop_solver()
        self._multigrid.close()

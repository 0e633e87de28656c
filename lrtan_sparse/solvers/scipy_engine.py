"""The engine for one process without PETSc: SuperLU, PyAMG and ARPACK."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, in_scalars
from lrtan_sparse.parallel.memory import free_memory
from lrtan_sparse.solvers.amg import pyamg_cycle
from lrtan_sparse.solvers.arnoldi import arnoldi
from lrtan_sparse.solvers.backend import (
    MOST_ITERATIONS,
    RESTARTS,
    Breakdown,
    Operator,
    OutOfMemory,
    Structure,
    basis_size,
)
from lrtan_sparse.solvers.shifted_matrix import ShiftedMatrix

_ZERO_PIVOT = "Factor is exactly singular"  # SciPy passes on no error code, only this message


class ScipyMatrix:
    def __init__(self, rows: Any) -> None:
        self._rows = rows

    def times(self, X: Array, transposed: bool = False) -> Array:
        return np.asfortranarray((self._rows.T if transposed else self._rows) @ X)

    def close(self) -> None:
        self._rows = None


class SuperLu:
    """SciPy's interface cannot keep an analysis, so each matrix is ordered afresh."""

    def __init__(self, structure: Structure) -> None:
        self._predicted_bytes = structure.factor_bytes
        self._lu: Any = None
        self._is_real, self._scale = True, np.ones((0, 1))

    def factor(self, K: Any) -> None:
        self._lu, self._is_real = None, not np.iscomplexobj(K.data)
        # SuperLU cannot be asked beforehand. The prediction errs on the large side, and takes a
        # complex matrix for a real one of twice the size, so only a clear excess is refused.
        needed = self._predicted_bytes / (2 if self._is_real else 4)
        if needed > (free := free_memory()):
            raise OutOfMemory(
                f"The factors would need about {needed / 1e9:.2g} GB, but only "
                f"{free / 1e9:.2g} GB are free. Use the PETSc engine, whose MUMPS needs less, can "
                "use more ranks on more nodes, and has out-of-core and low-rank options."
            )
        # SciPy has SuperLU pivot by the entries as they are, so the equations get one size here.
        sums = abs(K) @ np.ones(K.shape[1])
        self._scale = np.ldexp(1.0, -np.frexp(sums)[1].clip(-1000))[:, None]
        try:
            # The ordering for symmetric patterns makes less fill, but on a refined mesh it can
            # take minutes to find.
            self._lu = spla.splu(sp.csc_array(K.multiply(self._scale)))
        except RuntimeError as error:
            raise Breakdown(f"SuperLU: {error}", singular=str(error) == _ZERO_PIVOT) from None

    def solve(self, X: Array, transposed: bool) -> Array:
        scalar = float if self._is_real else complex
        if transposed:
            return self._scale * in_scalars(scalar, lambda Y: self._lu.solve(Y, "T"), X)
        return in_scalars(scalar, self._lu.solve, self._scale * X)

    def close(self) -> None:
        self._lu = None


class ScipyKrylov:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._K: Any = None
        self._cycle: Any = None
        self._coarsened: ShiftedMatrix | None = None

    def prepare(self, K: ShiftedMatrix) -> bool:
        self._K = K.rows()
        if is_new := not K.is_served_by(self._coarsened):
            self._cycle, self._coarsened = pyamg_cycle(K.real_rows(), self._structure.is_hard), K
        return is_new

    def cycle(self, X: Array) -> Array:
        return np.array([self._cycle(x) for x in np.ascontiguousarray(X.T)]).T

    def solve(self, X: Array, tolerance: float, cycled: Array | None = None) -> tuple[Array, int]:
        K, iterations = self._K, 0

        def cycle(x: Array) -> Array:
            nonlocal iterations
            iterations += 1
            if not np.isfinite(y := self._cycle(x)).all():
                raise Breakdown("multigrid gave values that are not finite", iterations=iterations)
            return y

        def column(b: Array) -> Array:
            if self._structure.suits_cg and np.isrealobj(K.data):
                M = spla.LinearOperator(K.shape, cycle, dtype=K.dtype)
                x, failed = spla.cg(K, b, rtol=tolerance, maxiter=MOST_ITERATIONS, M=M)
            else:  # preconditioned from the right, so that the residual is the true one
                KM = spla.LinearOperator(K.shape, lambda x: K @ cycle(x), dtype=K.dtype)
                x, failed = spla.gmres(
                    KM, b, rtol=tolerance, restart=30, maxiter=MOST_ITERATIONS // 30
                )
                x = cycle(x)
            # GMRES also fails where only rounding is left, which the caller's check allows for.
            if failed and not np.linalg.norm(b - K @ x) < max(tolerance, 1e-6) * np.linalg.norm(b):
                raise Breakdown(
                    f"no convergence within {MOST_ITERATIONS} iterations", iterations=iterations
                )
            return x

        with np.errstate(all="ignore"):
            V = in_scalars(K.dtype, lambda Y: np.array([column(b) for b in Y.T]).T, X)
        return V, iterations

    def give_up_smoother(self) -> bool:
        return False

    def close(self) -> None:
        self._K = self._cycle = None


class ScipyEngine:
    name = "scipy"
    pace = (4.0, 4.0)

    def configured(self) -> AbstractContextManager[None]:
        return nullcontext()

    def stage(self, name: str) -> AbstractContextManager[None]:
        return nullcontext()

    def matrix(self, layout: Layout, rows: Any) -> ScipyMatrix:
        return ScipyMatrix(rows)

    def factorization(self, layout: Layout, structure: Structure) -> SuperLu:
        return SuperLu(structure)

    def iteration(self, layout: Layout, structure: Structure) -> ScipyKrylov:
        return ScipyKrylov(structure)

    def partition(self, layout: Layout, pattern: Any) -> None:
        return None

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        wrapped = spla.LinearOperator(
            (layout.size, layout.size), lambda x: operator(x.reshape(-1, 1)), dtype=start.dtype
        )
        try:
            return spla.eigs(
                wrapped,
                count,
                v0=start[:, 0],
                ncv=basis_size(count, tolerance),
                tol=tolerance,
                maxiter=RESTARTS,
            )[1]
        except spla.ArpackNoConvergence as partial:
            return partial.eigenvectors
        except spla.ArpackError:
            return arnoldi(layout, operator, start, count, tolerance)

    def versions(self) -> dict[str, str]:
        return {}

"""The engine for one process without PETSc: SuperLU, PyAMG and ARPACK."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from numpy.linalg import norm

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, in_scalars
from lrtan_sparse.parallel.memory import free_memory
from lrtan_sparse.parallel.patterns import row_sums
from lrtan_sparse.solvers.backend import Breakdown, Engine, Operator, Structure
from lrtan_sparse.solvers.eigen import arnoldi, basis_size
from lrtan_sparse.solvers.pencil import ShiftedMatrix


class ScipyMatrix:
    def __init__(self, rows: Any) -> None:
        self._rows = rows

    def times(self, X: Array, transposed: bool = False) -> Array:
        return np.asfortranarray((self._rows.T if transposed else self._rows) @ X)

    def into(self, X: Array, Y: Array, weight: float, adds: bool, transposed: bool) -> None:
        Y[:] = weight * self.times(X, transposed) + (Y if adds else 0)

    def close(self) -> None:
        self._rows = None


class SuperLu:
    """SuperLU's factors. SciPy cannot keep an analysis, so each matrix is ordered afresh."""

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
            raise Breakdown(
                f"The factors would need about {needed / 1e9:.2g} GB, but only "
                f"{free / 1e9:.2g} GB are free. Use the PETSc engine, whose MUMPS needs less, can "
                "use more ranks on more nodes, and has out-of-core and low-rank options.",
                out_of_memory=True,
            )
        # SciPy has SuperLU pivot by the entries as they are, so the equations get one size here.
        self._scale = np.ldexp(1.0, -np.frexp(row_sums(K))[1].clip(np.finfo(float).minexp))[:, None]
        K = sp.csc_array(K.multiply(self._scale))
        self._lu, failure = _lu(K)
        if self._lu is None:
            # SciPy passes on no error code. The cause was a zero pivot if a tiny change cures it.
            changed = K + tuning.TINY_PIVOT * sp.eye_array(K.shape[0], format="csc")
            raise Breakdown(f"SuperLU: {failure}", singular=_lu(changed)[0] is not None)

    def solve(self, X: Array, transposed: bool) -> Array:
        scalar = float if self._is_real else complex
        if transposed:
            return self._scale * in_scalars(scalar, lambda Y: self._lu.solve(Y, "T"), X)
        return in_scalars(scalar, self._lu.solve, self._scale * X)

    def close(self) -> None:
        self._lu = None


def _lu(K: Any) -> tuple[Any, str]:
    """SuperLU's factors, or None and its reason."""
    try:  # its ordering for symmetric patterns makes less fill, but can take minutes to find
        return spla.splu(K), ""
    except RuntimeError as error:
        return None, str(error)


class ScipyKrylov:
    """SciPy's CG or GMRES, preconditioned by PyAMG."""

    width = 1

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._K: Any = None
        self._cycle: Any = None
        self.iterations = 0
        self._coarsened: ShiftedMatrix | None = None

    def prepare(self, K: ShiftedMatrix) -> bool:
        self._K = K.rows()
        if is_new := not K.is_served_by(self._coarsened):
            self._cycle, self._coarsened = pyamg_cycle(K.real_rows(), self._structure.is_hard), K
        return is_new

    def cycle(self, X: Array) -> Array:
        return np.array([self._cycle(x) for x in np.ascontiguousarray(X.T)]).T

    def solve(self, x: Array, tolerance: float, cycled: Array | None = None) -> Array:
        self.iterations = 0
        with np.errstate(all="ignore"):
            return in_scalars(
                self._K.dtype, lambda X: np.array([self._solved(b, tolerance) for b in X.T]).T, x
            )

    def _solved(self, b: Array, tolerance: float) -> Array:
        """K⁻¹ b for a vector of K's own type."""
        K, cycle, most = self._K, self._counted_cycle, tuning.MOST_ITERATIONS
        if self._structure.symmetric and self._structure.definite and np.isrealobj(K.data):
            M = spla.LinearOperator(K.shape, cycle, dtype=K.dtype)
            x, failed = spla.cg(K, b, rtol=tolerance, maxiter=most, M=M)
        else:  # preconditioned from the right, so that the residual is the true one
            KM = spla.LinearOperator(K.shape, lambda x: K @ cycle(x), dtype=K.dtype)
            restart = tuning.GMRES_RESTART
            x, failed = spla.gmres(KM, b, rtol=tolerance, restart=restart, maxiter=most // restart)
            x = cycle(x)
        if failed and not norm(b - K @ x) < max(tolerance, tuning.STAGNATED) * norm(b):
            raise Breakdown(f"no convergence within {most} iterations")
        return x

    def _counted_cycle(self, x: Array) -> Array:
        self.iterations += 1
        if not np.isfinite(y := self._cycle(x)).all():
            raise Breakdown("multigrid gave values that are not finite")
        return y

    def give_up_smoother(self) -> bool:
        return False

    def close(self) -> None:
        self._K = self._cycle = None


class ScipyEngine(Engine):
    name = "scipy"
    pace = tuning.SLOWDOWN["superlu"], tuning.SLOWDOWN["pyamg"]

    def matrix(self, layout: Layout, rows: Any) -> ScipyMatrix:
        return ScipyMatrix(rows)

    def factorization(self, layout: Layout, structure: Structure) -> SuperLu:
        return SuperLu(structure)

    def iteration(self, layout: Layout, structure: Structure) -> ScipyKrylov:
        return ScipyKrylov(structure)

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        shape, size = (layout.size, layout.size), basis_size(count, tolerance)
        A = spla.LinearOperator(shape, lambda x: operator(x.reshape(-1, 1)), dtype=start.dtype)
        try:
            return spla.eigs(
                A, count, v0=start[:, 0], ncv=size, tol=tolerance, maxiter=tuning.EIGEN_RESTARTS
            )[1]
        except spla.ArpackNoConvergence as partial:
            return partial.eigenvectors
        except spla.ArpackError:
            return arnoldi(layout, operator, start, count, tolerance)


def pyamg_cycle(P: Any, is_hard: bool) -> Operator:
    """One V-cycle of classical multigrid for a real square matrix, applied to one vector."""
    import pyamg  # slow to import, and seldom needed

    if P.shape[0] == 0:
        return lambda x: x
    P = sp.csr_array((P.data, P.indices.astype(np.int32), P.indptr.astype(np.int32)), P.shape)
    try:
        with np.errstate(all="ignore"):
            levels = pyamg.ruge_stuben_solver(
                P.copy(),
                strength=("classical", {"theta": tuning.PYAMG_STRENGTH, "norm": "min"}),
                CF=("RS", {"second_pass": is_hard}),
                presmoother=("gauss_seidel", {"sweep": "forward", "iterations": 1 + is_hard}),
                postsmoother=("gauss_seidel", {"sweep": "backward", "iterations": 1 + is_hard}),
                max_coarse=tuning.PYAMG_COARSEST,
                coarse_solver=("gauss_seidel", {"sweep": "symmetric", "iterations": 1}),
            )
        # Coarsening stops early where the mass term dominates, and then smoothing is enough.
        if levels.levels[-1].A.shape[0] <= tuning.PYAMG_COARSEST:
            levels.coarse_solver = pyamg.coarse_grid_solver("pinv")
    except (ValueError, np.linalg.LinAlgError) as error:
        raise Breakdown(f"PyAMG: {error}") from None
    cycle = levels.aspreconditioner().matvec
    return lambda x: (
        cycle(x.real.copy()) + 1j * cycle(x.imag.copy()) if np.iscomplexobj(x) else cycle(x)
    )

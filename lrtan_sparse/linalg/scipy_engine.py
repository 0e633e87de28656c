"""The engine for one process without PETSc: SuperLU and ARPACK."""

from typing import Any

import numpy as np
import scipy.sparse.linalg as spla

from lrtan_sparse.linalg.blocks import Layout, side_by_side
from lrtan_sparse.linalg.seam import Breakdown, Operator, Structure
from lrtan_sparse.model import Array

_RESTARTS = 40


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
        self._structure = structure
        self._lu: Any = None
        self._is_real = True

    def factor(self, K: Any) -> None:
        self._lu, self._is_real = None, not np.iscomplexobj(K.data)
        # Without row exchanges a symmetric ordering holds, and it makes about half the fill.
        symmetric = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 1e-3,
            "options": {"SymmetricMode": True},
        }
        try:
            self._lu = spla.splu(K.tocsc(), **(symmetric if self._structure.definite else {}))
        except RuntimeError as error:
            raise Breakdown(f"SuperLU: {error}") from None

    def solve(self, X: Array, transposed: bool) -> Array:
        if self._is_real and np.iscomplexobj(X):
            real, imag = np.hsplit(self.solve(side_by_side(X.real, X.imag), transposed), 2)
            return real + 1j * imag
        return self._lu.solve(X if self._is_real else X + 0j, "T" if transposed else "N")

    def close(self) -> None:
        self._lu = None


class ScipyEngine:
    name = "scipy"

    def matrix(self, layout: Layout, rows: Any) -> ScipyMatrix:
        return ScipyMatrix(rows)

    def factorization(self, layout: Layout, structure: Structure) -> SuperLu:
        return SuperLu(structure)

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        wrapped = spla.LinearOperator(
            (layout.size, layout.size), lambda x: operator(x.reshape(-1, 1)), dtype=start.dtype
        )
        try:
            return spla.eigs(
                wrapped, count, v0=start[:, 0], ncv=2 * count + 8, tol=tolerance, maxiter=_RESTARTS
            )[1]
        except spla.ArpackNoConvergence as partial:
            return partial.eigenvectors
        except spla.ArpackError:
            return start[:, :0]

    def versions(self) -> dict[str, str]:
        return {}

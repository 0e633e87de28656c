"""The library's PETSc factorisations as a pyMOR solver, to tell the method from the solver."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.operators.constructions import LincombOperator
from pymor.solvers.interface import Solver

from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.patterns import separator_size
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import SolverSettings
from lrtan_sparse.solvers.backend import Factorization, Structure
from lrtan_sparse.solvers.engines import choose_engine
from lrtan_sparse.solvers.strategy import CostModel


class DirectSolver(Solver):
    """Solves with aA + eE of a real pencil.

    As in the library, one real and one complex factorisation each keep their symbolic analysis
    across shifts. Unlike the library, it spends no time on checking residuals.
    """

    def __init__(self, A: Any, E: Any) -> None:
        self.A, self.E = A, E
        # Real and imaginary parts hold A and E on the union of their patterns.
        self._both = sp.csr_array(A + 1j * E)
        self._symmetric = all(abs(M - M.T).max() <= 1e-14 * abs(M).max() for M in (A, E))
        self._definite = bool(A.diagonal().max() < 0 < E.diagonal().min())
        self._bulky = CostModel(
            A.shape[0], self._both.nnz, separator_size(self._both), self._symmetric
        ).three_dimensional
        self._layout = Layout.of(Ranks(), A.shape[0])
        self._engine = choose_engine(SolverSettings(engine="petsc"), Ranks())
        self._factorizations: dict[bool, Factorization] = {}
        self._held: dict[bool, tuple[complex, complex]] = {}

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict]:
        return operator.source.from_numpy(self._inverse(operator, V.to_numpy(), False)), {}

    def _solve_adjoint(
        self, operator: Any, U: Any, mu: Any, initial_guess: Any
    ) -> tuple[Any, dict]:
        X = self._inverse(operator, U.to_numpy().conj(), True).conj()
        return operator.range.from_numpy(X), {}

    def _inverse(self, operator: Any, X: np.ndarray, transposed: bool) -> np.ndarray:
        a, e = self._coefficients(operator)
        sign = -1 if a else 1  # ADI's A + pE is negative definite, and Cholesky needs the opposite
        return sign * self._factored(sign * a, sign * e).solve(X, transposed)

    def _coefficients(self, operator: Any) -> tuple[complex, complex]:
        terms = [(operator, 1.0)]
        if isinstance(operator, LincombOperator):
            terms = list(zip(operator.operators, operator.coefficients, strict=True))
        if not all(term.matrix is self.A or term.matrix is self.E for term, _ in terms):
            raise ValueError(f"{operator} is not a combination of this solver's A and E.")
        a, e = (sum(c for term, c in terms if term.matrix is M) for M in (self.A, self.E))
        return a, e

    def _factored(self, a: complex, e: complex) -> Factorization:
        is_real = not np.iscomplexobj([a, e])
        if is_real not in self._factorizations:
            structure = Structure(self._symmetric, is_real and self._definite, self._bulky)
            self._factorizations[is_real] = self._engine.factorization(self._layout, structure)
        if self._held.get(is_real) != (a, e):
            both = self._both
            values = a * both.data.real + e * both.data.imag
            self._factorizations[is_real].factor(
                sp.csr_array((values, both.indices, both.indptr), both.shape)
            )
            self._held[is_real] = (a, e)
        return self._factorizations[is_real]

    def close(self) -> None:
        for factorization in self._factorizations.values():
            factorization.close()

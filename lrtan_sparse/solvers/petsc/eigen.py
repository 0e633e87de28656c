"""Dominant eigenvectors by SLEPc's Krylov-Schur method, under the options prefix `lrtan_eigen_`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from lrtan_sparse import tuning
from lrtan_sparse.errors import SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.arnoldi import basis_size
from lrtan_sparse.solvers.backend import Operator
from lrtan_sparse.solvers.petsc.matrix import (
    COMPLEX_BUILD,
    communicator,
    created,
    interleaved,
    owned,
    paired,
    reason_of,
)
from lrtan_sparse.solvers.petsc.options import EIGEN


@contextmanager
def true_errors() -> Iterator[None]:
    """Raise the real error, which slepc4py 3.26 wraps in a SystemError."""
    try:
        yield
    except SystemError as error:
        raise error.__cause__ or error from None


class _Shell:
    """An operator as a PETSc matrix. A failed solve inside it waits until SLEPc has returned."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.failure: SolverError | None = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        column = x.getArray(readonly=True)[:, None].copy()
        try:
            y.setArray(0 if self.failure else self._operator(column)[:, 0])
        except SolverError as error:
            self.failure = error
            y.zeroEntries()


def krylov_schur(
    layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
) -> Array | None:
    """As `Engine.dominant`, or None where SLEPc fails, as it can in a cluster of Ritz values."""
    if np.iscomplexobj(start) and not COMPLEX_BUILD:
        # As a real operator of twice the size it has each eigenvalue and its conjugate, and an
        # invariant subspace of that, read as complex vectors, spans one of the complex operator.
        doubled, x = Layout.of(layout.ranks, 2 * layout.count), interleaved(start)
        basis = krylov_schur(
            doubled, lambda X: interleaved(operator(paired(X))), x, 2 * count, tolerance
        )
        return None if basis is None else paired(basis)
    sizes, shell, basis = (layout.count, layout.size), _Shell(operator), None
    with owned(PETSc.Mat()) as mat, owned(created(SLEPc.EPS, EIGEN, layout)) as eps:
        mat.createPython((sizes, sizes), shell, communicator(layout)).setUp()
        eps.setOperators(mat)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        eps.setDimensions(count, basis_size(count, tolerance))
        eps.setTolerances(tolerance, tuning.EIGEN_RESTARTS)
        eps.setFromOptions()
        with owned(mat.createVecRight()) as vector:
            vector.setArray(start[:, 0])
            eps.setInitialSpace(vector)
            try:
                with true_errors():
                    eps.solve()
                    basis = None if shell.failure else _converged(eps, layout)
            except PETSc.Error as error:
                reason = reason_of(error)
    if shell.failure:
        raise shell.failure
    if basis is None:
        log.info("Eigenvalues: Arnoldi's method takes over from SLEPc, after %s", reason)
    return basis


def _converged(eps: Any, layout: Layout) -> Array:
    """A basis of the invariant subspace that SLEPc has found."""
    found = eps.getConverged()
    basis = np.zeros((layout.count, found), PETSc.ScalarType, order="F")
    for k, vector in enumerate(eps.getInvariantSubspace() if found else []):
        with owned(vector):
            basis[:, k] = vector.getArray(readonly=True)
    return basis

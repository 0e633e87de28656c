"""A real or complex PETSc matrix on a real or complex build, applied to NumPy blocks.

On a real build a complex K = P + jQ is stored at twice the size, each entry as the block
[[P, Q], [Q, −P]]. This form maps conj(x) to K x, with real and imaginary parts interleaved as NumPy
stores them. Its transpose is the form of Kᵀ, so it is symmetric whenever K is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from lrtan_sparse import tuning
from lrtan_sparse.errors import SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, in_scalars
from lrtan_sparse.solvers.backend import Operator

Rows = tuple[Array, Array, Array]  # in CSR form: the starts, the columns and the values

COMPLEX_BUILD = np.dtype(PETSc.ScalarType).kind == "c"
_NO_MEMORY = 55  # PETSC_ERR_MEM
# Whatever PETSc's own indices are, MUMPS and MPI count the entries of a block in 32 bits.
_MOST_ENTRIES = 2**31 - 1


def communicator(layout: Layout) -> Any:
    return PETSc.COMM_SELF if layout.ranks.size == 1 else PETSc.Comm(layout.ranks.comm)


def created(kind: Any, prefix: str, layout: Layout) -> Any:
    """A new KSP, PC or the like that reads the options with this prefix."""
    item = kind().create(communicator(layout))
    item.setOptionsPrefix(prefix)
    return item


def reason_of(error: Any) -> str:
    """The gist of a PETSc.Error, whose text is a whole stack.

    A failed allocation becomes a MemoryError, since the other ranks know nothing of it.
    """
    if error.ierr == _NO_MEMORY:
        raise MemoryError("PETSc could not allocate it.") from None
    return f"PETSc error {error.ierr}: {str(error).splitlines()[-1].strip()}"


def interleaved(X: Array) -> Array:
    """A complex block as a real one with twice the rows."""
    return np.ascontiguousarray(X.T, complex).view(float).T


def paired(X: Array) -> Array:
    """The inverse of `interleaved`."""
    return np.ascontiguousarray(X.T).view(complex).T


@contextmanager
def owned(item: Any) -> Iterator[Any]:
    """Destroy a PETSc object after use. An error on one rank skips this collective call."""
    yield item
    item.destroy()


class PetscMatrix:
    """A Mat on NumPy's arrays. On one rank they are the given ones, so never change those.

    Only a matrix that `varies` has a copy of its values, and can be updated.
    """

    def __init__(self, layout: Layout, rows: Any, varies: bool = False) -> None:
        self._is_real = layout.ranks.all(not np.iscomplexobj(rows.data))
        self.doubled = not self._is_real and not COMPLEX_BUILD
        width = 2 if self.doubled else 1
        entries = width**2 * int(layout.ranks.max(rows.nnz))
        if max(width * layout.size, entries) > np.iinfo(PETSc.IntType).max:
            raise SolverError(
                "The matrix is too large for this PETSc's indices. "
                "Use more ranks, or a build with 64-bit indices."
            )
        self._sizes = (width * layout.count, width * layout.size)
        self._comm = communicator(layout)
        csr, self._is_own = self._csr(rows), np.zeros(0, bool)
        self._layout, self._foreign_columns = layout, csr[1][:0]
        self._is_plain = self._is_real and not (COMPLEX_BUILD or varies)
        self._entries, self._columns = int(layout.ranks.sum(rows.nnz)), 0  # of products so far
        if layout.ranks.size == 1:
            self._blocks = [(*csr[:2], csr[2].copy() if varies else csr[2])]
        else:
            first = width * layout.first
            is_own = (first <= csr[1]) & (csr[1] < first + self._sizes[0])
            self._blocks = _split(*csr, is_own, first)
            self._is_own = is_own if varies else self._is_own
            self._foreign_columns = self._blocks[1][1].copy()  # PETSc renumbers its own
        self.mat = PETSc.Mat().createAIJWithArrays(
            (self._sizes, self._sizes),
            tuple(self._blocks) if len(self._blocks) > 1 else self._blocks[0],
            comm=self._comm,
        )
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._x, self._y = self.mat.createVecs()

    def update(self, rows: Any) -> None:
        """Take new values on the same pattern."""
        values, (own, *foreign) = self._csr(rows)[2], (block[2] for block in self._blocks)
        own[:] = values[self._is_own] if foreign else values
        if foreign:
            foreign[0][:] = values[~self._is_own]
        self.mat.assemble()

    def _csr(self, rows: Any) -> Rows:
        """The rows in PETSc's own types, at twice the size if the matrix is `doubled`."""
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        if self.doubled:
            P, Q = rows.data.real, rows.data.imag
            blocks = np.stack([P, Q, Q, -P], axis=1).reshape(-1, 2, 2)
            shape = (2 * rows.shape[0], 2 * rows.shape[1])
            rows = sp.bsr_array((blocks, rows.indices, rows.indptr), shape).tocsr()
        return (
            np.asarray(rows.indptr, PETSc.IntType),
            np.asarray(rows.indices, PETSc.IntType),
            np.ascontiguousarray(rows.data, PETSc.ScalarType),
        )

    @cached_property
    def _panels(self) -> Any:
        """The same arrays, for the compiled kernels."""
        from lrtan_sparse.solvers.panels.matrix import PanelMatrix  # slow to import

        layout, (own, *others) = self._layout, self._blocks
        starts, _, values = others[0] if others else (0 * own[0], None, own[2][:0])
        foreign = sp.csr_array((values, self._foreign_columns, starts), (layout.count, layout.size))
        return PanelMatrix(sp.csr_array(own[::-1], (layout.count,) * 2), foreign, layout)

    def into(self, X: Array, Y: Array, weight: float, adds: bool, transposed: bool) -> None:
        if self._is_plain and not transposed:
            self._panels.into(X, Y, weight, adds)
        else:
            Y[:] = weight * self.times(X, transposed) + (Y if adds else 0)

    def times(self, X: Array, transposed: bool = False) -> Array:
        product = self.by_columns(self.mat.multTranspose if transposed else self.mat.mult)
        self._columns += X.shape[1]
        pays = "_panels" in vars(self) or self._entries * self._columns >= tuning.PANELS_FROM
        if self._is_plain and pays and X.shape[1] > 1 and not transposed:
            product = self._panels.times
        elif X.shape[1] >= tuning.BLOCK_PRODUCT_FROM and not transposed:
            product = self.at_once(self.mat.matMult)
        if self.doubled:
            return paired(product(interleaved(X.conj())))
        return self._in_own_scalars(product, X)

    def invert(self, solve: Operator, X: Array) -> Array:
        """K⁻¹ X, given a solver for the stored matrix."""
        if self.doubled:
            return paired(solve(interleaved(X))).conj()
        return self._in_own_scalars(solve, X)

    def _in_own_scalars(self, operator: Operator, X: Array) -> Array:
        """Apply an operator on PETSc's scalars. A real matrix keeps a real block real."""
        Y = in_scalars(PETSc.ScalarType, operator, X)
        return np.asfortranarray(Y.real) if self._is_real and not np.iscomplexobj(X) else Y

    def by_columns(self, action: Callable[[Any, Any], None]) -> Operator:
        """An operator on blocks of PETSc's scalars, from one that maps a Vec into a Vec."""

        def operator(X: Array) -> Array:
            Y = np.empty(X.shape, X.dtype, order="F")
            for x, y in zip(np.asfortranarray(X).T, Y.T, strict=True):
                self._x.placeArray(x)
                self._y.placeArray(y)
                try:
                    action(self._x, self._y)
                finally:
                    self._x.resetArray()
                    self._y.resetArray()
            return Y

        return operator

    def at_once(self, action: Callable[[Any, Any], None]) -> Operator:
        """An operator on blocks of PETSc's scalars, from one that maps a dense Mat into another."""

        def operator(X: Array) -> Array:
            X, Y = np.asfortranarray(X), np.empty(X.shape, X.dtype, order="F")
            step = max(1, _MOST_ENTRIES // self._sizes[1])
            for first in range(0, X.shape[1], step):
                with (
                    owned(self._dense(X[:, first : first + step])) as given,
                    owned(self._dense(Y[:, first : first + step])) as wanted,
                ):
                    action(given, wanted)
            return Y

        return operator

    def _dense(self, X: Array) -> Any:
        """A Mat on the memory of a block that is stored by columns."""
        sizes = (self._sizes, (PETSc.DECIDE, X.shape[1]))
        return PETSc.Mat().createDense(sizes, array=X, comm=self._comm)

    def close(self) -> None:
        for item in (self._x, self._y, self.mat):
            item.destroy()
        self._blocks = []
        vars(self).pop("_panels", None)


def refilled(matrix: PetscMatrix | None, layout: Layout, rows: Any) -> PetscMatrix:
    """The matrix with these values on its old pattern, or a new one if there is none yet."""
    if matrix is None:
        return PetscMatrix(layout, rows, varies=True)
    matrix.update(rows)
    return matrix


def _split(starts: Array, columns: Array, values: Array, is_own: Array, first: int) -> list[Rows]:
    """The block in the rank's own columns, which count from `first`, and the rest."""
    foreign = np.flatnonzero(~is_own)
    before = foreign.searchsorted(starts).astype(starts.dtype)
    return [
        (starts - before, columns[is_own] - columns.dtype.type(first), values[is_own]),
        (before, columns[foreign], values[foreign]),
    ]

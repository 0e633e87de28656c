"""A real matrix in small dense blocks, in the order of a nested dissection, for PETSc's own LU.

That LU has no supernodes, so it reads an index for each entry. Its kernels for blocks do not: on
a 2D mesh they factor over twice as fast, although the blocks add half as much fill again.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.csgraph import minimum_spanning_tree

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.solvers.backend import Operator
from lrtan_sparse.solvers.petsc.matrix import PetscMatrix

BLOCK = 4  # rows: smaller blocks factor more slowly, and larger ones substitute more slowly


def elimination_tree(pattern: Any) -> list[int]:
    """Each unknown's parent, or their number for a root, in the elimination of a CSR pattern.

    It is Liu's algorithm, but only on those edges that join two subtrees. They are the spanning
    forest of least weight, if an edge weighs as much as the number of its later end.
    """
    size, entries = pattern.shape[0], pattern.tocoo()
    weights = np.maximum(entries.row, entries.col) + 1.0
    indices, starts = (x.astype(np.int32) for x in (pattern.indices, pattern.indptr))
    graph = sp.csr_array((weights, indices, starts), pattern.shape)
    forest = minimum_spanning_tree(graph).tocoo()
    earlier, later = np.sort([forest.row, forest.col], axis=0)[:, forest.data.argsort()].tolist()
    parents, ancestors = [size] * size, list(range(size))
    for node, parent in zip(earlier, later, strict=True):
        while (above := ancestors[node]) != node:
            ancestors[node], node = parent, above
        parents[node] = ancestors[node] = parent
    return parents


def packed(parents: list[int]) -> Array:
    """An order of elimination in which each block of unknowns lies within one subtree.

    Unknowns that do not fill a block wait for their parent. A block across two subtrees would
    couple them, and fill the factors.
    """
    waiting: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    order: list[int] = []
    for node, parent in enumerate(parents):
        ready = waiting[node]
        ready.append(node)
        whole = len(ready) - len(ready) % BLOCK
        order += ready[:whole]
        waiting[parent] += ready[whole:]
    return np.array(order + waiting[-1])


class BlockedMatrix(PetscMatrix):
    """For solves on one rank. Rows of the identity fill the last block."""

    def __init__(self, layout: Layout, rows: Any) -> None:
        super().__init__(layout, rows)
        dissection = self.mat.getOrdering("nd")
        first = np.array(dissection[0].getIndices())
        for item in dissection:
            item.destroy()
        super().close()
        self._order = first[packed(elimination_tree(rows[first][:, first]))]
        self._places = np.argsort(self._order)
        self._count = -(-layout.size // BLOCK)  # of blocks in a row
        entries, spare = rows.tocoo(), np.arange(layout.size, BLOCK * self._count)
        i, j = (np.r_[self._places[index], spare] for index in (entries.row, entries.col))
        blocks, which = np.unique(i // BLOCK * self._count + j // BLOCK, return_inverse=True)
        self._slots = (which * BLOCK + i % BLOCK) * BLOCK + j % BLOCK
        starts = blocks.searchsorted(self._count * np.arange(self._count + 1))
        self._pattern = [x.astype(PETSc.IntType) for x in (starts, blocks % self._count)]
        lengths = np.diff(self._pattern[0])
        self.mat = PETSc.Mat().createBAIJ(BLOCK * self._count, BLOCK, lengths, comm=self._comm)
        self._x, self._y = self.mat.createVecs()
        self.update(rows)

    def update(self, rows: Any) -> None:
        """Take new values on the same pattern."""
        entries = np.r_[rows.data, np.ones(len(self._slots) - len(rows.data))]
        values = np.bincount(self._slots, entries, BLOCK**2 * len(self._pattern[1]))
        self.mat.setValuesBlockedCSR(*self._pattern, values.astype(PETSc.ScalarType, copy=False))
        self.mat.assemble()

    def invert(self, solve: Operator, X: Array) -> Array:
        """K⁻¹ X, given a solver for the stored matrix."""
        ordered = np.zeros((X.shape[1], BLOCK * self._count), X.dtype)
        for x, row in zip(X.T, ordered, strict=True):
            x.take(self._order, out=row[: len(x)], mode="clip")  # which skips a copy
        return super().invert(solve, ordered.T).T.take(self._places, axis=1).T

"""Reduce a model whose PETSc matrices your own code has assembled, as FEniCSx or Firedrake do.

    mpiexec -n 2 python examples/petsc_matrices.py

Here it is a rod with cold ends, heated at a third of its length and measured at its middle.
"""

from petsc4py import PETSc

from lrtan_sparse import Model, reduce

comm, n = PETSc.COMM_WORLD, 2999
h = 1 / (n + 1)


def tridiagonal(side: float, middle: float) -> PETSc.Mat:
    M = PETSc.Mat().createAIJ((n, n), nnz=(3, 1), comm=comm)
    for i in range(*M.getOwnershipRange()):  # each rank assembles its own rows
        M.setValues(i, [i - 1, i, i + 1 if i + 1 < n else -1], [side, middle, side])
    M.assemble()
    return M


def unit(shape: tuple[int, int], row: int, column: int) -> PETSc.Mat:
    M = PETSc.Mat().createAIJ(shape, nnz=(1, 1), comm=comm)
    if comm.rank == 0:
        M.setValue(row, column, 1.0)
    M.assemble()
    return M


A, E = tridiagonal(1 / h, -2 / h), tridiagonal(h / 6, 2 * h / 3)
B, C = unit((n, 1), n // 3, 0), unit((1, n), 0, n // 2)
rom = reduce(Model(A, B, C, E=E), tolerance=1e-6)  # collective; no matrix is gathered or changed
PETSc.Sys.Print(f"order {rom.order}, slowest pole {rom.poles[0].real:.5f}")
for M in A, E, B, C:
    M.destroy()

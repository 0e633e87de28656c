"""Linear algebra: the only code that knows PETSc, SLEPc, MPI, SuperLU or PyAMG."""

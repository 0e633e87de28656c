"""Keeping BLAS threads from fighting each other and the ranks for the cores."""

import os
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController


def limited_threads() -> AbstractContextManager[object]:
    """One thread for each rank, unless the user has asked for a number.

    NumPy, SciPy and PETSc each bring a BLAS whose idle threads spin, and sparse solvers make many
    small calls, so more threads cost time. Ranks are the way to use more cores.
    """
    asked = any(f"{name}_NUM_THREADS" in os.environ for name in ("OMP", "OPENBLAS", "MKL"))
    return ThreadpoolController().limit(limits=None if asked else 1)

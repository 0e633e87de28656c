"""The compiled loops. Each works on the rows from `first` to `last`, and lets other threads run.

A matrix is the three arrays of CSR, with unsigned indices. Numba compiles a loop when it first
meets a type or a width, and keeps the code on disk for later runs.
"""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba import njit, types

from lrtan_sparse.model import Array
from lrtan_sparse.solvers.panels.lanes import axpy, filled, load, store

Csr = tuple[Array, Array, Array]
Width = tuple[int, ...]

# An entry's place in the diagonal block of some rows. The diagonal itself counts as outside.
LOWER, UPPER, OUTSIDE = range(3)

# Added to solutions of about the size 1. Far from a source they would else decay into subnormal
# numbers, on which many processors are a hundred times as slow.
_LEAST = 1e-25

# No loop allocates, so none needs to count references. That halves the time to compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


@contextmanager
def _in_turn() -> Iterator[None]:
    """Numba numbers its files without a lock, so two ranks could give two widths the same file."""
    with open(__file__, "rb") as file:
        with suppress(OSError):  # some network file systems have no such locks
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _compiled(function: Callable[..., Any], *signatures: Any) -> Any:
    with _in_turn():
        try:
            loop = njit(*signatures, cache=True, **_OPTIONS)(function)
        except RuntimeError:  # there is no folder to write to
            return njit(*signatures, **_OPTIONS)(function)
    loop.compile = _in_turn()(loop.compile)
    return loop


@njit(forceinline=True, **_OPTIONS)
def _row_times(M: Csr, row: int, X: Array, lanes: Width) -> Any:
    """Two sums take turns, so that neither waits for the other. The last entry comes last."""
    starts, columns, values = M
    one, k, end = np.uint64(1), np.uint64(starts[row]), np.uint64(starts[row + 1])
    odd = even = filled(X, 0, lanes)
    while k + one < end:
        even = axpy(values[k], load(X, columns[k], lanes), even)
        odd = axpy(values[k + one], load(X, columns[k + one], lanes), odd)
        k += one + one
    total = axpy(1, even, odd)
    return axpy(values[k], load(X, columns[k], lanes), total) if k < end else total


@_compiled
def product(
    first: int,
    last: int,
    M: Csr,
    weight: float,
    X: Array,
    Y: Array,
    adds: bool,
    rows: Array,
    lanes: Width,
) -> None:
    """Y = weight M X, or Y += the same. If there are `rows`, M holds only those."""
    for k in range(first, last):
        i = np.int64(rows[k]) if len(rows) else k
        y = load(Y, i, lanes) if adds else filled(X, 0, lanes)
        store(Y, i, axpy(weight, _row_times(M, k, X, lanes), y))


@_compiled
def forward(
    first: int, last: int, L: Csr, inverse: Array, B: Array, X: Array, lanes: Width
) -> None:
    """A sweep of Gauss-Seidel from X = 0, which needs only the lower triangle."""
    for i in range(first, last):
        rest = axpy(-1, _row_times(L, i, X, lanes), load(B, i, lanes))
        store(X, i, axpy(inverse[i], rest, filled(X, _LEAST, lanes)))


@_compiled
def backward(
    first: int, last: int, L: Csr, U: Csr, inverse: Array, B: Array, X: Array, lanes: Width
) -> None:
    """A sweep of Gauss-Seidel from the last row to the first."""
    for i in range(last - 1, first - 1, -1):
        rest = axpy(-1, _row_times(L, i, X, lanes), load(B, i, lanes))
        rest = axpy(-1, _row_times(U, i, X, lanes), rest)
        store(X, i, axpy(inverse[i], rest, filled(X, 0, lanes)))


def _copy(first: int, last: int, X: Array, scales: Array, Y: Array) -> None:
    """Y = X · scales on a column for each scale, in any order and precision."""
    for i in range(first, last):
        for j in range(len(scales)):
            Y[i, j] = X[i, j] * scales[j]


def _copy_between(source: Any, target: Any) -> Any:
    """A signature for blocks in any order, or each pair of orders would be compiled on its own."""
    X, Y = types.Array(source, 2, "A", readonly=True), types.Array(target, 2, "A")
    return types.void(types.intp, types.intp, X, _DOUBLE[::1], Y)


_SINGLE, _DOUBLE = types.float32, types.float64
_PAIRS = (_DOUBLE, _DOUBLE), (_DOUBLE, _SINGLE), (_SINGLE, _DOUBLE)
copy = _compiled(_copy, [_copy_between(*pair) for pair in _PAIRS])


@_compiled
def classify(first: int, last: int, M: Csr, offset: int, kinds: Array, counts: Array) -> None:
    """Mark and count each row's entries by their place. Column `offset` belongs to row 0."""
    starts, columns, _ = M
    for i in range(first, last):
        for k in range(starts[i], starts[i + 1]):
            j = np.int64(columns[k]) - offset
            kind = OUTSIDE if j < first or j >= last else LOWER if j < i else UPPER
            kinds[k] = kind = OUTSIDE if j == i else kind
            counts[kind, i] += 1


@_compiled
def weighted_sum(first: int, last: int, x: Array, y: Array, a: float, b: float, out: Array) -> None:
    """out = a x + b y."""
    for k in range(np.uint64(first), np.uint64(last)):
        out[k] = a * x[k] + b * y[k]

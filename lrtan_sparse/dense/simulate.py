"""The time response of a small system, exact for an input that is linear between its samples."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array


def trajectory(A: Array, B: Array, t: Array, u: Array, start: Array) -> Array:
    """The states of x' = A x + B u from `start` on, with a row for each time."""
    n, q = B.shape
    size = abs(B).max(initial=0.0) or 1.0

    @lru_cache(maxsize=tuning.KEPT_EXPONENTIALS)
    def propagator(step: float) -> Array:
        # The input and its rise over the step are further states.
        M = np.zeros((n + 2 * q,) * 2, np.result_type(A, B))
        M[:n, :n], M[:n, n : n + q], M[n : n + q, n + q :] = step * A, B / size, np.eye(q)
        return la.expm(M)[:n] * np.r_[np.ones(n), np.full(2 * q, step * size)]

    x = np.empty((len(t), n), np.result_type(A, B, u, start))
    x[0] = start
    for k, step in enumerate(np.diff(t)):
        rounded = float(f"{step:.{tuning.STEP_DECIMALS}e}")
        x[k + 1] = propagator(rounded) @ np.concatenate([x[k], u[k], u[k + 1] - u[k]])
    return x


def sampled(t: Any, u: Any, x0: Any, order: int, inputs: int) -> tuple[Array, Array, Array]:
    """Times, a row of inputs for each, and the first state, from the forms that a user may give."""
    times = _numbers("t", t)
    if times.ndim != 1 or not len(times) or np.iscomplexobj(times) or (np.diff(times) < 0).any():
        raise InputError("t must be a list of real times that ascend.")
    values = _numbers("u", [u(time) for time in times] if callable(u) else u)
    if values.shape == times.shape and (inputs == 1 or callable(u)):
        values = values[:, None]
    elif values.shape in ((), (inputs,)):
        values = np.broadcast_to(values, (len(times), inputs))
    if values.shape != (len(times), inputs):
        raise InputError(
            f"u has the shape {values.shape}, but it needs a row for each of the {len(times)} "
            f"times and a column for each of the {inputs} inputs."
        )
    start = np.zeros(order) if x0 is None else _numbers("x0", x0)
    if start.shape != (order,):
        raise InputError(f"x0 has the shape {start.shape}, but there are {order} reduced states.")
    return times, values, start


def _numbers(name: str, values: Any) -> Array:
    """The values as an array of finite numbers, which is real if they all are."""
    try:
        array = np.asarray(values, complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or an infinite value.")
    return array if array.imag.any() else array.real

"""The reduced model's step response, over the time in which something happens."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse.model import Array
from lrtan_sparse.reduction.record import Record

_VISIBLE = 0.01  # a mode's amplitude, as a share of the largest in the same output
_SETTLED, _GROWN = 6, 3  # time constants to show of a decay, and of a growth
_PERIODS = 12
_STIFF = 100  # the ratio of time spans above which time is logarithmic
_FEWEST_STEPS, _MOST_STEPS = 300, 1500


@dataclass(frozen=True, eq=False)
class Step:
    t: Array
    y: Array  # shape (times, outputs, inputs)
    is_logarithmic: bool


def step_response(record: Record, most: int) -> Step:
    """The first `most` outputs after a unit step in each of the first `most` inputs."""
    A, B, C, D = record.A, record.B[:, :most], record.C[:most], record.D[:most, :most]
    horizon = _horizon(record)
    poles = _visible_poles(A, B, C, horizon)
    with np.errstate(divide="ignore"):
        lives = _SETTLED / np.maximum(-poles.real, 0).clip(1e-300)
        spans = np.minimum(lives, _PERIODS * math.tau / abs(poles.imag))
    end = min(horizon, spans.max()) if record.stable and len(poles) else horizon
    end = end if end < 1e300 else 1.0
    # Each mode wants about ten samples in a period, for as long as it lives.
    samples = 1.6 * abs(poles.imag) * np.minimum(lives, end)
    if end < _STIFF * lives.min(initial=end):
        steps = np.clip(1.6 * abs(poles.imag).max(initial=0) * end, _FEWEST_STEPS, _MOST_STEPS)
        t, X = _march(A, B, end, int(steps) // 2, 0)
        return Step(t, C @ X + D, False)
    start = 0.1 / abs(poles).max()
    octaves = math.ceil(math.log2(end / start))
    t, X = _march(A, B, end, int(np.clip(samples.max(), 12, _MOST_STEPS / octaves)), octaves)
    shown = t >= start
    return Step(t[shown], C @ X[shown] + D, True)


def _horizon(record: Record) -> float:
    """The time after which growth hides all else, or the model no longer holds."""
    rate = max(record.poles.real.max(initial=0), record.settings["shift"]) / _GROWN
    if record.gramian == "band":
        rate = max(rate, record.settings["band"][0] / (_PERIODS * math.tau))
    return 1 / rate if rate > 0 else math.inf


def _visible_poles(A: Array, B: Array, C: Array, horizon: float) -> Array:
    """The mode with the residue r and the pole λ adds (r/λ)(exp(λt) − 1) to the response."""
    if not len(A):
        return np.zeros(0, complex)
    poles, V = np.linalg.eig(A)
    try:
        driven = np.linalg.norm(np.linalg.solve(V, B), axis=1)
    except np.linalg.LinAlgError:  # A has a Jordan block
        return poles
    amplitudes = abs(C @ V) * driven / np.maximum(abs(poles), 1 / min(horizon, 1e100))
    return poles[(amplitudes > _VISIBLE * amplitudes.max(axis=1, keepdims=True)).any(axis=0)]


def _march(A: Array, B: Array, end: float, steps: int, doublings: int) -> tuple[Array, Array]:
    """Times up to `end`, and the exact states there under unit inputs.

    After the first 2 · `steps` steps, their length doubles every `steps` steps. So one matrix
    exponential serves all time scales.
    """
    n, q = B.shape
    h = end / (2 * steps * 2**doublings)
    size = abs(B).max(initial=0) * h or 1.0  # or a large B would cost the exponential its digits
    flow = la.expm(np.block([[h * A, h * B / size], [np.zeros((q, n + q))]]))
    transition, forced = flow[:n, :n].copy(), size * flow[:n, n:]
    t, X = [0.0], [np.zeros_like(forced)]
    for k in range((2 + doublings) * steps):
        if k > steps and k % steps == 0:
            h, transition, forced = 2 * h, transition @ transition, transition @ forced + forced
        t.append(t[-1] + h)
        X.append(transition @ X[-1] + forced)
    return np.array(t), np.array(X)

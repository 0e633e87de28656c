"""Whether a small square system is passive: R(s) + R(s)* ≥ 0 wherever Re s > 0.

The frequencies at which an eigenvalue of R + R* crosses a level are imaginary eigenvalues of an
even pencil. Its sign cannot change between two of them, so a value from each interval misses no
frequency.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.hinf import climb
from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


def hermitian_floor(values: Array) -> Array:
    """The least eigenvalue of R + R*, for each matrix in a stack."""
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1))[:, 0]


def port_scales(values: Array) -> Array:
    """Factors on both sides of R that give each port a usual gain of 1. They keep passivity."""
    gains = abs(np.einsum("kii->ki", values))
    usual = np.median(gains, axis=0)
    return 1 / np.sqrt(np.where(usual > 0, usual, usual.max() or 1.0))


def active_frequency(model: StateSpace) -> float | None:
    """A frequency at which the model gives out energy, or None if it is passive.

    No pole may lie to the right of the axis by more than rounding.
    """
    if model.order == 0:
        return 0.0 if hermitian_floor(model.response(np.zeros(1)))[0] < 0 else None
    if _is_relaxation(model):
        return None
    model, grid, sizes = _prepared(model)

    def excess(omega: Array) -> Array:
        """How negative R + R* is. Rounding is relative to the gains at and above a frequency."""
        values = sampled(model, 1j * omega)
        size = np.maximum(np.interp(abs(omega), grid, sizes), la.norm(values, axis=(1, 2)))
        return -hermitian_floor(values) / np.maximum(size, tuning.TINY)

    def active_among(omega: Array) -> float | None:
        omega = np.unique(abs(omega) if model.is_real else omega)
        excesses = excess(omega)
        frequency, most = float(omega[excesses.argmax()]), excesses.max()
        if most <= tuning.PASSIVITY_ROUNDING:
            frequency, most = climb(excess, omega)
        return frequency if most > tuning.PASSIVITY_ROUNDING else None

    across = (model.poles.imag[:, None] + model.poles.real[:, None] * [-1, 0, 1]).ravel()
    found = active_among(np.r_[0, grid, -grid, across])  # most active models show it here already
    return active_among(_between_crossings(model, grid, sizes[-1])) if found is None else found


def _is_relaxation(model: StateSpace) -> bool:
    """Whether it is D + α Σ bᵀb / (s + rate), with α, rates and D + D* ≥ 0, and so passive.

    What C differs from α Bᵀ by must be rounding for each port and at each frequency. Within a
    factor of √2, a mode counts there by 1 / max(ω, rate), so the rates are the frequencies to try.
    """
    if not model.is_diagonal or any(map(np.iscomplexobj, (model.A, model.B, model.C))):
        return False
    rates, B, Ct = -model.A.diagonal(), model.B, model.C.T
    if (rates <= 0).any() or (overlap := np.vdot(B, Ct)) <= 0:
        return False
    if model.D is not None and hermitian_floor(model.D[None])[0] < 0:
        return False
    weights, B = 1 / np.maximum.outer(rates, rates), B * (overlap / np.vdot(B, B))
    share = tuning.PASSIVITY_ROUNDING**2 / (32 * B.shape[1])  # from the ports to the norm of R + R*
    return bool((weights @ (Ct - B) ** 2 <= share * (weights @ B**2)).all())


def _prepared(model: StateSpace) -> tuple[StateSpace, Array, Array]:
    """A stable copy with ports of like gain, frequencies, and the largest gain from each on."""
    balanced = replace(model.balanced_by_scaling()[0], D=model.D)
    poles, beyond = balanced.poles, tuning.BEYOND_POLES
    moduli = abs(poles[abs(poles) > tuning.EPSILON * abs(poles).max()])
    slowest, fastest = (moduli.min(), moduli.max()) if len(moduli) else (1.0, 1.0)
    # Just beside a pole on the axis, R + R* shows whether it is simple with a positive residue.
    if (on_axis := poles.real >= -tuning.PASSIVITY_ROUNDING * abs(poles)).any():
        shift = tuning.PASSIVITY_ROUNDING * max(slowest, abs(poles[on_axis]).max())
        shift = max(shift, tuning.PAST_UNSTABLE * poles.real.max())
        balanced = replace(balanced, A=balanced.A - shift * np.eye(model.order))
    count = int(tuning.PASSIVITY_PER_DECADE * np.log10(beyond**2 * fastest / slowest))
    grid = np.geomspace(slowest / beyond, np.pi * fastest * beyond, count)
    values = sampled(balanced, 1j * grid)
    scales = port_scales(values)
    factors = np.outer(scales, scales)
    D = 0 * factors if model.D is None else model.D * factors
    scaled = StateSpace(balanced.A, balanced.B * scales, scales[:, None] * balanced.C, D=D)
    vars(scaled)["poles"] = balanced.poles  # which a cached property would compute again
    gains = la.norm(values * factors, axis=(1, 2))
    return scaled, grid, np.maximum.accumulate(gains[::-1])[::-1]


def _between_crossings(model: StateSpace, grid: Array, last_gain: float) -> Array:
    """A frequency from each interval on which the least eigenvalue of R + R* keeps its sign."""
    A, B, C, D, n = model.A, model.B, model.C, model.D, model.order
    assert D is not None
    level = D + D.conj().T + tuning.PASSIVITY_ROUNDING * last_gain * np.eye(len(D))
    size = np.sqrt((la.norm(B) or 1.0) / (la.norm(C) or 1.0))
    B, C = B / size, C * size
    pencil = np.block([[A, 0 * A, B], [0 * A, -A.conj().T, -C.conj().T], [C, B.conj().T, level]])
    states = np.eye(len(pencil), 2 * n)
    # Inverting at the middle of the spectrum leaves both of its ends half of their digits.
    centre = np.sqrt(grid[0] * grid[-1])
    values = la.eigvals(np.linalg.solve(pencil - centre * states @ states.T, states)[: 2 * n])
    # Rounding moves crossings off the axis, so every eigenvalue counts.
    crossings = np.r_[0, (1 / values[abs(values) > tuning.INVERTIBLE]).imag]
    edges = np.unique(abs(crossings) if model.is_real else crossings)
    return np.r_[(edges[1:] + edges[:-1]) / 2, 2 * edges[[0, -1]]]

"""The H∞ norm of a small system, which is its peak gain, by the level-set method.

The frequencies at which the gain crosses a level are imaginary eigenvalues of a Hamiltonian matrix.
If none of the midpoints between them lies above the best gain so far, that gain is the peak.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


def gains(values: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(values.shape[1:]) == 1:
        return np.linalg.norm(values, axis=(1, 2))
    adjoint = values.conj().transpose(0, 2, 1)
    gram = values @ adjoint if values.shape[1] < values.shape[2] else adjoint @ values
    return np.sqrt(abs(np.linalg.eigvalsh(gram)[:, -1]))


def highest(values: Array) -> int:
    """The place of the largest gain in a stack. The Frobenius norm rules out most of the others."""
    bounds = np.linalg.norm(values, axis=(1, 2))
    first = int(bounds.argmax())
    rivals = np.union1d(first, np.flatnonzero(bounds >= gains(values[[first]])[0]))
    return int(rivals[gains(values[rivals]).argmax()])


def peak(
    system: StateSpace, weighted: bool = False, band: tuple[float, float] | None = None
) -> tuple[float, float]:
    """The frequency of the largest gain with |ω| in the band, and that gain.

    With `weighted` the gain is multiplied by √|ω|. A real system's frequency is never negative.
    """
    if system.order == 0:
        return 0.0, 0.0
    low, high = band or (0.0, np.inf)

    def gain(omega: Array) -> Array:
        inside = (low <= abs(omega)) & (abs(omega) <= high)
        weight = np.sqrt(abs(omega)) if weighted else 1
        return gains(system.response(1j * omega)) * weight * inside

    def best_among(omega: Array) -> tuple[float, float]:
        omega = np.r_[omega, 0, low, -low, [high, -high] if band else []]
        omega = np.unique(abs(omega) if system.is_real else omega)
        return climb(gain, np.sort(np.r_[omega, (omega[1:] + omega[:-1]) / 2]))

    poles = system.poles
    frequency, level = best_among(np.r_[poles.imag, abs(poles), -abs(poles)])
    for _ in range(tuning.LEVEL_SET_ROUNDS if level > 0 else 0):
        # Rounding moves crossings off the axis, so every eigenvalue counts: extra ones do no harm.
        above = level * (1 + tuning.PEAK_TOLERANCE)
        found = best_among(_hamiltonian_values(system, above, weighted).imag)
        if found[1] <= above:
            break
        frequency, level = found
    return frequency, level


def climb(gain: Callable[[Array], Array], omega: Array) -> tuple[float, float]:
    """The local peak next to the best of some ascending frequencies."""
    frequency, level = 0.0, -1.0
    for _ in range(tuning.ZOOMS):
        values = gain(omega)
        k = int(values.argmax())
        if values[k] > level * (1 + tuning.HIGHER_PEAK):
            frequency, level = float(omega[k]), float(values[k])
        if values.min() >= level * (1 - tuning.FLAT_PEAK):
            break
        left, right = omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)]
        omega = np.linspace(left, right, tuning.ZOOM_SAMPLES)
    return frequency, level


def _hamiltonian_values(system: StateSpace, level: float, weighted: bool) -> Array:
    """Eigenvalues among which are the points jω at which the gain crosses the level."""
    A, BB, CC = system.A, system.B @ system.B.conj().T, system.C.conj().T @ system.C
    size = la.norm(BB) / la.norm(A)
    BB, CC = BB / size, CC * size / level**2
    lower = np.hstack([-CC, -A.conj().T])
    if not weighted:
        return la.eigvals(np.vstack([np.hstack([A, BB]), lower]))
    # The weight |ω| = ∓js makes the input a derivative of the adjoint state.
    signs = [1] if system.is_real else [1, -1]
    uppers = (np.hstack([A, 0 * A]) - sign * 1j * BB @ lower for sign in signs)
    return np.concatenate([la.eigvals(np.vstack([upper, lower])) for upper in uppers])

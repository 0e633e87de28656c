"""ADI shifts, chosen for the least work: a shift costs a factorisation, and a step one solve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

from lrtan_sparse.gramian.ritz import Modes
from lrtan_sparse.gramian.spectrum import Spectrum
from lrtan_sparse.model import Array

# The work of preparing a shift, and of one step with it.
Costs = Callable[[complex], tuple[float, float]]

_MOST_SHIFTS = 100
_MOST_REPEATS = 12
_BLUR = 0.3  # a Ritz value is usually nearer to a pole than its residual bounds
_UNSEEN = 1e-2  # the share of the residual that the Ritz modes are assumed to miss
_NEARLY_REAL = 0.05  # a pair this close to the real axis does no better than its real part


@dataclass(frozen=True)
class Visit:
    """Take `repeats` steps with one shift."""

    shift: complex
    repeats: int


def wachspress(spectrum: Spectrum, count: int) -> Array:
    """The real shifts that damp a real spectrum best, in ascending order (Wachspress, 1963)."""
    ratio = spectrum.slowest / spectrum.fastest
    K, K_prime = scipy.special.ellipkm1(ratio**2), scipy.special.ellipk(ratio**2)
    u = K * (np.arange(count, 0, -1) - 0.5) / count
    # Jacobi's dn(u) as a sum of pulses, which stays accurate where its modulus rounds to 1.
    distances = abs(u[:, None] - 2 * K * np.arange(-10, 11)) * np.pi / (2 * K_prime)
    pulses = 2 * np.exp(-distances) / (1 + np.exp(-2 * distances))
    return spectrum.fastest * np.pi / (2 * K_prime) * pulses.sum(axis=1)


def sweep(spectrum: Spectrum, reduction: float, costs: Costs) -> list[Visit]:
    """The cheapest visits to Wachspress's shifts that damp a real spectrum by `reduction`."""
    prepare, step = costs(1 + 0j)
    best, least = [], np.inf
    for count in range(1, _MOST_SHIFTS):
        if count * prepare > least:
            break
        shifts = wachspress(spectrum, count)
        # The damping is weakest at the ends of the spectrum, and equally weak between the shifts.
        damping = -2 * np.arctanh(spectrum.slowest / shifts).sum()
        repeats = max(1, int(np.ceil(np.log(reduction) / damping)))
        if (work := count * (prepare + repeats * step)) < least:
            best, least = [Visit(complex(shift), repeats) for shift in shifts], work
    return best


def visits_for(modes: Modes, count: int, is_real: bool, costs: Costs) -> list[Visit]:
    """Up to `count` visits, each the one that shrinks what is left of the modes fastest."""
    # A stable pencil can have unstable Ritz values, or ones on the axis. Those count as damped.
    blurs = _BLUR * np.minimum(modes.blurs, abs(modes.poles))
    decay = np.maximum.reduce([abs(modes.poles.real), blurs / 10, 1e-9 * abs(modes.poles)])
    poles = -decay + 1j * modes.poles.imag
    mirrored = np.hypot(decay, blurs) + 1j * poles.imag
    if is_real:
        mirrored = mirrored[mirrored.imag > _NEARLY_REAL * mirrored.real]
    shifts = np.r_[abs(poles), mirrored][:, None]

    def damping(s: Array) -> Array:
        """The factor on each mode. A shift cannot hit a blurred pole exactly."""
        return np.hypot(abs(poles + s.conj()), blurs) / np.hypot(abs(poles - s), blurs)

    once = damping(shifts) * np.where(is_real & (shifts.imag != 0), damping(shifts.conj()), 1)
    repeats = np.arange(1, _MOST_REPEATS + 1)
    kept = once[:, None, :] ** repeats[:, None]
    prepare, step = np.array([costs(complex(shift)) for shift in shifts[:, 0]]).T
    work = prepare[:, None] + step[:, None] * repeats
    visits: list[Visit] = []
    shares, first = modes.shares / (modes.shares.max() or 1), 0.0
    for _ in range(count):
        shares = shares + 1e-100
        speed = -np.log(kept @ shares / shares.sum() + _UNSEEN) / work
        i, j = np.unravel_index(speed.argmax(), speed.shape)
        if visits and speed[i, j] < first / 3:
            break
        visits.append(Visit(complex(shifts[i, 0]), int(repeats[j])))
        shares, first = shares * kept[i, j], first or speed[i, j]
    return visits

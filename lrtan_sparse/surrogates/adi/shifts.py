"""ADI shifts, chosen for the least work: a shift costs a factorisation, and a step one solve.

They suit a real spectrum, or else what the residual consists of: the Ritz modes of the pencil on
the newest columns of Z.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import State, Tall
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.solvers.system import System
from lrtan_sparse.splitting.spectrum import Spectrum

# The work of preparing a shift, and of one step with it.
Costs = Callable[[complex], tuple[float, float]]


def wachspress(spectrum: Spectrum, count: int) -> Array:
    """The real shifts that damp a real spectrum best, in ascending order.

    They solve a rational minimax problem (see Benner, Mena and Saak, 2008).
    """
    ratio = spectrum.slowest / spectrum.fastest
    import scipy.special  # slow to import

    K, K_prime = scipy.special.ellipkm1(ratio**2), scipy.special.ellipk(ratio**2)
    u = K * (np.arange(count, 0, -1) - 0.5) / count
    # Jacobi's dn(u) as a sum of pulses, which stays accurate where its modulus rounds to 1.
    distances = abs(u[:, None] - 2 * K * np.arange(-10, 11)) * np.pi / (2 * K_prime)
    pulses = 2 * np.exp(-distances) / (1 + np.exp(-2 * distances))
    return spectrum.fastest * np.pi / (2 * K_prime) * pulses.sum(axis=1)


class RationalFunction:
    """ADI's rational function: the factor that real shifts put on each mode of a real spectrum."""

    def __init__(
        self, spectrum: Spectrum, shifts: Sequence[complex] = (), residuals: Sequence[float] = ()
    ) -> None:
        """With the `residuals` after those shifts, it bounds what is left in each mode instead.

        No mode holds more than the whole residual, and smooth inputs put little into fast ones.
        """
        self._spectrum = spectrum
        octaves = round(np.log2(spectrum.fastest / spectrum.slowest))
        self._moduli = np.geomspace(spectrum.slowest, spectrum.fastest, 8 * octaves + 2)
        self._levels = np.zeros(len(self._moduli))
        for damping, residual in zip_longest(self._of(np.real(shifts)), residuals, fillvalue=1):
            self._levels = np.minimum(self._levels + damping, np.log(max(residual, tuning.TINY)))

    @property
    def largest(self) -> float:
        return float(np.exp(self._levels.max()))

    def _of(self, shifts: Array) -> Array:
        s = shifts[:, None]
        return np.log(np.maximum(abs(self._moduli - s) / (self._moduli + s), 1e-3))

    def cycle(self, target: float, costs: Costs) -> list[complex]:
        """The cheapest shifts found that bring the factor on every mode down to `target`.

        The shifts are Wachspress's, or else lie where earlier ones have left the most.
        """
        prepare, step = costs(1 + 0j)
        excess = self._levels - np.log(target)
        padded = np.r_[-np.inf, excess, -np.inf]
        humps = self._moduli[(excess > 0) & (excess >= padded[:-2]) & (excess > padded[2:])]
        best, least = [], np.inf
        for count in _counts(self._spectrum):
            shifts = wachspress(self._spectrum, count) if count else humps
            repeats = _cover(excess, self._of(shifts), (least - prepare) / step)
            if repeats is None:
                continue
            if (work := prepare * np.count_nonzero(repeats) + step * repeats.sum()) < least:
                best, least = np.repeat(shifts + 0j, repeats).tolist(), work
        return best


def _counts(spectrum: Spectrum) -> list[int]:
    """Numbers of shifts worth trying: from three in a decade to one in two decades, and none."""
    decades = np.log10(spectrum.fastest / spectrum.slowest)
    return [*sorted({int(np.ceil(decades * x)) for x in np.geomspace(0.5, 3, 10)})[::-1], 0]


def _cover(excess: Array, damping: Array, most: float) -> Array | None:
    """How often to take each shift so that no excess is left, or None if it takes over `most`."""
    repeats = np.zeros(len(damping), int)
    while excess.max() > 0:
        if len(damping) == 0 or repeats.sum() >= min(most, tuning.MOST_CYCLE_STEPS):
            return None
        # Squares favour the shift that lowers the largest excess.
        k = (np.maximum(excess + damping, 0) ** 2).sum(axis=1).argmin()
        excess, repeats[k] = excess + damping[k], repeats[k] + 1
    return repeats


@dataclass(frozen=True, eq=False)
class Modes:
    """Ritz values by falling share. A real model has each conjugate pair once."""

    poles: Array
    shares: Array  # the size of each mode's part of the residual
    residuals: Array  # of the Ritz pairs, which are about how far the true poles may be

    def suspect(self) -> complex | None:
        """The likeliest pole on or beyond the axis, to explain a residual that does not fall."""
        certainty = abs(self.poles) / (abs(self.poles) + 10 * self.residuals)
        weights = self.shares * certainty * (self.poles.real > -1e-3 * abs(self.poles))
        if weights.max(initial=0) <= 1e-3 * self.shares.max(initial=0):
            return None
        return complex(self.poles[weights.argmax()])


class RitzSpace:
    """About `width` columns: the newest of Z, and the modes that were largest in the residual."""

    def __init__(self, system: System, weights: Array, regular: bool) -> None:
        self._system, self._weights, self._regular = system, weights, regular
        self._kept = system.B[:, :0]
        self._new: list[Array] = []

    def add(self, Z: Array, width: int) -> None:
        self._new.append(Z)
        while sum(X.shape[1] for X in self._new[1:]) >= width:
            del self._new[0]

    def state(self) -> State:
        columns = side_by_side(self._kept, *self._new)
        widths = [X.shape[1] for X in (self._kept, *self._new)]
        return {"ritz_blocks": widths, "ritz_columns": Tall(columns)}

    def restore(self, state: State) -> None:
        ends = np.cumsum(state["ritz_blocks"])
        self._kept, *self._new = np.hsplit(state["ritz_columns"].rows, ends[:-1])

    def modes(self, W: Array, width: int) -> Modes:
        """Collective."""
        system, weights = self._system, self._weights
        layout, pencil = system.layout, system.pencil
        # W itself brings the fast modes in. With a singular E only solutions meet the constraints.
        if self._regular:
            self._new.append(weights**2 * W)
        elif not self._new and not self._kept.shape[1]:
            self._new.append(system.solver.solve(0j, W))
        V = side_by_side(self._kept, *self._new)
        V = combine(V, layout.whitening(_scaled(pencil.E(V), weights)))
        EV, AV = _scaled(pencil.E(V), weights), _scaled(pencil.A(V), weights / pencil.rate)
        products = [layout.inner(EV, X) for X in (EV, AV, weights * W)] + [layout.inner(AV, AV)]
        modes, leading = system.ranks.on_root(lambda: self._split(width, *products))
        self._kept, self._new = combine(V, leading), []
        return modes

    def _split(self, width: int, EE: Array, EA: Array, EW: Array, AA: Array) -> tuple[Modes, Array]:
        """The modes, and the combinations of the basis that span the leading ones."""
        is_real, rate = self._system.is_real, self._system.pencil.rate
        H, w = np.hsplit(la.solve(EE, np.hstack([EA, EW])), [len(EE)])
        poles, X = la.eig(H)
        shares = la.norm(la.lstsq(X, w, lapack_driver="gelsy")[0], axis=1)
        residuals = np.sqrt(abs(np.einsum("ij,ij->j", X.conj(), (AA - EA.conj().T @ H) @ X)))
        # In a small space a Ritz value can be exactly 0, which says nothing of any pole.
        poles = np.where(poles == 0, -np.maximum(residuals, 1e-8), poles)
        order = np.argsort(-shares, kind="stable")
        order = order[(poles[order].imag >= 0) | (not is_real)]
        pairs = is_real & (poles[order].imag != 0)
        count = np.count_nonzero(np.cumsum(1 + pairs) <= width)
        leading = X[:, order[:count]]
        if is_real:
            leading = np.hstack([leading.real, leading.imag[:, pairs[:count]]])
        shares = shares[order] * np.sqrt(1 + pairs)
        modes = Modes(rate * poles[order], shares, rate * residuals[order])
        return modes, la.qr(leading, mode="economic")[0]


def _scaled(X: Array, weights: Array) -> Array:
    """In place."""
    return np.multiply(X, weights, out=X)


def shifts_for(modes: Modes, is_real: bool, costs: Costs) -> list[complex]:
    """A few shifts with their repeats. Each shrinks what is left of the modes fastest."""
    # A stable pencil can have unstable Ritz values, or ones on the axis. Those count as damped.
    spreads = tuning.RITZ_SPREAD * np.minimum(modes.residuals, abs(modes.poles))
    decay = np.maximum.reduce([abs(modes.poles.real), spreads / 10, 1e-9 * abs(modes.poles)])
    poles = -decay + 1j * modes.poles.imag
    mirrored = np.hypot(decay, spreads) + 1j * poles.imag
    if is_real:
        mirrored = mirrored[mirrored.imag > tuning.NEARBY * mirrored.real]
    shifts = np.r_[abs(poles), mirrored][:, None]

    def damping(s: Array) -> Array:
        """The factor on each mode. A shift cannot hit an uncertain pole exactly."""
        return np.hypot(abs(poles + s.conj()), spreads) / np.hypot(abs(poles - s), spreads)

    once = damping(shifts) * np.where(is_real & (shifts.imag != 0), damping(shifts.conj()), 1)
    repeats = np.arange(1, tuning.MOST_REPEATS + 1)
    kept = once[:, None, :] ** repeats[:, None]
    prepare, step = np.array([costs(complex(shift)) for shift in shifts[:, 0]]).T
    work = prepare[:, None] + step[:, None] * repeats
    chosen: list[complex] = []
    shares, first = modes.shares / (modes.shares.max() or 1), 0.0
    for _ in range(max(1, len(poles) // tuning.MODES_PER_SHIFT)):
        shares = shares + 1e-100
        speed = -np.log(kept @ shares / shares.sum() + tuning.MINOR) / work
        i, j = np.unravel_index(speed.argmax(), speed.shape)
        if chosen and speed[i, j] < first / 3:
            break
        chosen += [complex(shifts[i, 0])] * int(repeats[j])
        shares, first = shares * kept[i, j], first or speed[i, j]
    return chosen

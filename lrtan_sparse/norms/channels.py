"""The size of each channel of a response, which the errors of that channel are held against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.band_model import squared_norms
from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.scaling import PortScales, peak_sizes, pointwise_sizes
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import PortSizes
from lrtan_sparse.surrogates.surrogate import SurrogateModel


@dataclass(frozen=True, eq=False)
class Channels:
    """A surrogate, sampled at frequencies that resolve its resonances.

    Peaks are those of the flexible part: G without its rigid-body modes and its poles on the axis.
    """

    surrogate: SurrogateModel
    band: tuple[float, float] | None
    ports: PortSizes

    def response(self, omega: Array) -> Array:
        """Of the part that is reduced."""
        model, modal = self.surrogate.model, self.surrogate.modal
        return sampled(modal, 1j * omega) if modal else model.response(1j * omega)

    @cached_property
    def slowest(self) -> float:
        """The least modulus of a pole of the flexible part."""
        surrogate = self.surrogate
        moduli = np.sort(abs(np.r_[surrogate.model.poles, surrogate.unstable.poles]))
        moduli = moduli[surrogate.rigid_poles_left :]
        return float(moduli[moduli > 0].min(initial=surrogate.spectrum.slowest))

    @cached_property
    def omega(self) -> Array:
        surrogate = self.surrogate
        low, high = self.band or (0.0, tuning.BEYOND_POLES * surrogate.spectrum.fastest)
        start = low or min(self.slowest, high) / tuning.BELOW_POLES
        count = int(tuning.SAMPLES_PER_DECADE * (1 + np.log10(high / start)))
        omega = np.r_[low, np.geomspace(start, high, count)]
        omega = omega if surrogate.model.is_real else np.r_[omega, -omega]
        poles = np.r_[surrogate.model.poles, surrogate.unstable.poles]
        return np.unique(np.r_[omega, self.across(poles)])

    def across(self, poles: Array) -> Array:
        """Frequencies that count, across the peaks of those poles that are sharp."""
        poles = np.unique(poles[abs(poles.real) < tuning.SHARP * abs(poles)])
        # One that is on the axis and was not split off reaches no port: it has no peak, but noise.
        poles = poles[abs(poles.real) > tuning.ROUNDING * abs(poles)]
        omega = (poles.imag[:, None] + poles.real[:, None] * tuning.ACROSS_A_PEAK).ravel()
        heights = omega if self.surrogate.model.is_real else abs(omega)
        low, high = self.band or (0.0, np.inf)
        return omega[(low <= heights) & (heights <= high)]

    @cached_property
    def values(self) -> Array:
        return self.response(self.omega)

    def kept_response(self, part: StateSpace | None, omega: Array) -> Any:
        """The response of poles that may lie on the axis. It is 0 just at one of them."""
        if part is None:
            return 0.0
        with np.errstate(all="ignore"):
            values = part.response(1j * np.where(omega, omega, tuning.BESIDE_ZERO * self.slowest))
        return np.where(np.isfinite(values), values, 0)

    def _without_axis(self, omega: Array, values: Array) -> Array:
        return values + self.surrogate.D + self.surrogate.unstable.response(1j * omega)

    def gains(self, omega: Array, values: Array) -> Array:
        """|G|, given the values of the part that is reduced."""
        return abs(
            self._without_axis(omega, values) + self.kept_response(self.surrogate.on_axis, omega)
        )

    def rigid_gains(self, omega: Array) -> Any:
        """|G_rigid|."""
        return abs(self.kept_response(self.surrogate.rigid, omega))

    @cached_property
    def flexible(self) -> Array:
        """G − G_rigid on the grid."""
        surrogate, omega, rigid = self.surrogate, self.omega, self.surrogate.rigid
        if not surrogate.rigid_poles_left:
            constant = 0 if rigid is None or rigid.D is None else rigid.D  # of accelerometers
            return self._without_axis(omega, self.values) - constant
        # Far below its poles that part is flat, while the difference would lose all its digits.
        omega = np.copysign(abs(omega).clip(min=self.slowest / tuning.BELOW_POLES), omega)
        values = self._without_axis(omega, self.response(omega))
        return (
            values + self.kept_response(surrogate.on_axis, omega) - self.kept_response(rigid, omega)
        )

    @property
    def h2_norm(self) -> float:
        """Of the flexible part without D."""
        if not self.surrogate.rigid_poles_left:
            return self.surrogate.norm
        squares, omega = squared_norms(self.flexible - self.surrogate.D), self.omega
        is_inside = abs(omega[1:] + omega[:-1]) >= 2 * (self.band or [0])[0]
        total = (np.diff(omega) * is_inside) @ (squares[1:] + squares[:-1]) / 2
        return float(np.sqrt(total / np.pi / (1 if self.surrogate.model.is_real else 2)))

    @cached_property
    def _least(self) -> Array:
        """The size that stands in for each channel that is nothing but rounding, and else 0."""
        reach = np.maximum(self.ports.products(self.omega), tuning.LEAST_SIZE)
        # Where a port has no size, as an acceleration has none at 0, the response is only D.
        ratios = np.where(reach > tuning.LEAST_SIZE, abs(self.flexible), 0) / reach
        shares, at_peak = ratios.max(axis=0), reach[ratios.max(axis=(1, 2)).argmax()]
        # A port that is zero, as on a fixed unknown, must not be scaled up without bound.
        at_peak = np.where(at_peak > tuning.LEAST_SIZE, at_peak, at_peak.max())
        is_faint = shares <= tuning.NOISE * shares.max()
        # The floors serve a faint channel between two ports that are not faint themselves.
        is_noise = is_faint.all(axis=1, keepdims=True) | is_faint.all(axis=0)
        return np.where(is_noise, shares.max() * at_peak, 0.0)

    @cached_property
    def peaks(self) -> Array:
        return np.maximum(peak_sizes(abs(self.flexible).max(axis=0)), self._least)

    @cached_property
    def _roll_offs(self) -> list[Array]:
        """The peaks of ω|G| and ω²|G|, if the model is of second order."""
        gains, omega = abs(self.flexible), abs(self.omega)[:, None, None]
        powers = (1, 2) if len(self.ports.outputs) > 1 else ()
        return [peak_sizes((omega**k * gains).max(axis=0)) for k in powers]

    def pointwise(self, omega: Array, values: Array) -> Array:
        """|G| with its floors. That of a structure falls as its response does."""
        envelope, omega_ = self.peaks, np.maximum(abs(omega), tuning.INVERTIBLE)[:, None, None]
        for k, peaks in enumerate(self._roll_offs, 1):
            envelope = np.minimum(envelope, peaks / omega_**k)
        return np.maximum(pointwise_sizes(self.gains(omega, values), envelope), self._least)

    def steady(self, gain: Array) -> Array:
        """For G(0). Where the steady gains of a port are all zero, the peaks stand in."""
        sizes = np.maximum(peak_sizes(abs(gain)), self._least)
        return np.where(sizes > tuning.NOISE * self.peaks, sizes, self.peaks)

    @cached_property
    def scales(self) -> PortScales:
        """Those that make the peaks most alike."""
        return PortScales.balancing(self.peaks)

"""Bounds on the error of a symmetric definite projection, from its residuals at some frequencies.

Let r be a port's residual at jω, and e = r*(ωE − A)⁻¹r its energy. A channel's error there is at
most √(2 e e') for its two ports. Further columns cannot undo that by much, since a Galerkin
projection is quasi-optimal, so each frequency needs to be visited only once.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.scaling import peak_sizes, pointwise_sizes
from lrtan_sparse.model import Array


@dataclass(frozen=True)
class Goals:
    """Relative errors."""

    h2: float
    channels: float
    steady: float


@dataclass
class Bounds:
    """The ports are the inputs, and then the outputs."""

    D: Array
    norm: str  # of single channels, or "h2" for none
    units: Array  # each port's energy at 0, before anything is projected
    energies: dict[float, Array] = field(default_factory=dict)
    # Residuals that point in different directions add up to only this share in the H2 norm.
    coherences: dict[float, float] = field(default_factory=dict)
    responses: dict[float, Array] = field(default_factory=dict)  # of the projection, at that time

    def note(self, omega: float, parts: Array) -> None:
        """Take the products r*(ωE − A)⁻¹r of the residuals' real and then imaginary parts."""
        outputs, inputs = self.D.shape
        ports = inputs + outputs
        blocks = parts.reshape(-1, ports, len(parts) // ports, ports)
        units = np.array([1, 1j])[: len(blocks)]
        gram = np.einsum("a,aibj,b->ij", units.conj(), blocks, units)
        self.energies[omega] = abs(gram.diagonal())
        sides = gram[:inputs, :inputs], gram[inputs:, inputs:]
        traces = [max(abs(side.diagonal()).sum(), tuning.LEAST_SIZE) for side in sides]
        most = np.sqrt(np.prod([np.linalg.norm(X) / t for X, t in zip(sides, traces, strict=True)]))
        # Far from the sources, a sensor's residual hardly overlaps with theirs.
        overlap = np.linalg.norm(blocks[:, :inputs, :, inputs:]) / np.sqrt(np.prod(traces))
        coherence = np.clip(tuning.OVERLAP_MARGIN * overlap, tuning.LEAST_OVERLAP * most, most)
        self.coherences[omega] = float(coherence) or 1.0

    def forget(self, omega: float) -> None:
        for known in self.energies, self.coherences, self.responses:
            known.pop(omega, None)

    def allowed(self, omega: float, goals: Goals) -> Array:
        """The energy that each port may have. The H2 goal is for this frequency's part alone."""
        (outputs, inputs), (right, left) = self.D.shape, self._sides(self.units)
        allowed = np.full(inputs + outputs, np.inf)
        if omega:
            share = goals.h2 * self._h2_norm() / np.sqrt(2 * _width(omega))
            product, balance = share / self.coherences[omega], np.sqrt(left.sum() / right.sum())
            allowed[:inputs] = product / balance / inputs
            allowed[inputs:] = product * balance / outputs
        if omega == 0 or self.norm != "h2":
            sizes = self._sizes(omega) * (goals.channels if omega else goals.steady)
            at_first = np.sqrt(2 * np.outer(left, right))
            shares = sizes / np.maximum(at_first, tuning.LEAST_SIZE * sizes)
            least = np.r_[shares.min(axis=0), shares.min(axis=1)]
            allowed = np.minimum(allowed, self.units * least)
        return np.where(self.units > 0, allowed, np.inf)

    def of_channels(self, omega: float) -> Array:
        """The bound on each channel's error at a frequency."""
        right, left = self._sides(self.energies[omega])
        return np.sqrt(2 * np.outer(left, right))

    @property
    def h2_error(self) -> float:
        squares = sum(
            width * (self.coherences[w] ** 2 * self.of_channels(w) ** 2).sum()
            for w, width in _widths(self.coherences).items()
        )
        return float(np.sqrt(squares) / self._h2_norm())

    @property
    def channel_error(self) -> float:
        return max(float((self.of_channels(w) / self._sizes(w)).max()) for w in self.energies)

    def _sides(self, values: Array) -> list[Array]:
        return np.split(values, [self.D.shape[1]])

    def _h2_norm(self) -> float:
        """As far as the frequencies so far show it."""
        widths = _widths(self.responses)
        squares = sum(x * (abs(self.responses[w]) ** 2).sum() for w, x in widths.items())
        return float(np.sqrt(squares) or tuning.LEAST_SIZE)

    def _sizes(self, omega: float) -> Array:
        """What those errors are held against."""
        gains = {w: abs(G + self.D) for w, G in self.responses.items()}
        peaks = peak_sizes(np.max(list(gains.values()), axis=0))
        return pointwise_sizes(gains[omega], peaks) if self.norm == "pointwise" else peaks


def _width(omega: float) -> float:
    """The weight of a frequency in a squared H2 norm."""
    return omega * np.log(tuning.SHIFT_SPACING) / np.pi


def _widths(frequencies: Iterable[float]) -> dict[float, float]:
    """The same where some lie closer than the ladder's."""
    omega = np.sort([w for w in frequencies if w])
    gaps = np.r_[1, (np.diff(np.log(omega)) / np.log(tuning.SHIFT_SPACING)).clip(max=1), 1]
    return {w: _width(w) * (gaps[k] + gaps[k + 1]) / 2 for k, w in enumerate(omega.tolist())}

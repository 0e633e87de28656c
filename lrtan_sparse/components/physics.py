"""What a part's damping and band mean for the frequencies at which its error is judged."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.damping import DampingLaw, ModalDamping, Rayleigh
from lrtan_sparse.model import Array

# A resonance raises an error by 1/ζ. Below this ratio no real part lies, and above the other there
# is no resonance.
_LEAST_RATIO, _MOST_RATIO = 1e-4, 0.5
_LEAST_OF_A_MATRIX = 1e-3  # dampers leave some modes without damping, until the part is joined
# Once the modes in the band are kept, the error rises smoothly to its top. Several samples lie
# near there, since a resonance hides a direction at any one.
_SHARES_OF_THE_TOP = np.array([1.0, 0.93, 0.8, 0.5, 0.2, 0.05])
_MOST_RESONANCES = 24  # that are sampled where a damping matrix couples the modes
_PER_DECADE = 4  # samples of diffusion, whose error has about one hump in a decade
_DECADE = 10.0  # the span of frequencies that one factorisation of K + σE preconditions well


@dataclass(frozen=True)
class Physics:
    """The part is K + sE for heat, and K + s·damping + s²M for a structure."""

    is_structure: bool
    law: DampingLaw | None  # None for heat, and for a damping matrix that follows no law
    band: tuple[float, float] | None
    fastest: float  # about the largest eigenvalue of K x = λ E x

    @property
    def has_matrix(self) -> bool:
        return self.is_structure and self.law is None

    @property
    def is_undamped(self) -> bool:
        return self.law is not None and not any(self.law)

    @property
    def degree(self) -> int:
        return 1 + self.is_structure

    @property
    def top(self) -> float:
        return self.band[1] if self.band else _DECADE * self.fastest

    def weights(self, omega: float) -> tuple[complex, complex]:
        """Those of the mass and of the damping matrix, beside 1 for K.

        A law of damping leaves the modes uncoupled, and no motion is worse than the undamped one.
        """
        if not self.is_structure:
            return 1j * omega, 0.0
        if self.has_matrix:
            return omega**2 * (1j * _LEAST_RATIO - 1), 1j * omega
        return -omega * np.hypot(omega, self.law.mass if isinstance(self.law, Rayleigh) else 0), 0.0

    def ratio(self, omega: Array, of_modes: Array) -> Array:
        """The damping of a resonance at each frequency. `of_modes` has a matrix's ratios."""
        if not self.is_structure:
            return np.ones(len(omega))
        if self.law is None:
            ratios = max(of_modes.min(initial=_MOST_RATIO), _LEAST_OF_A_MATRIX) + 0 * omega
        elif self.is_undamped:
            ratios = tuning.STAND_IN_DAMPING + 0 * omega
        else:
            ratios = rates_of(self.law, omega) / (2 * omega)
        return ratios.clip(_LEAST_RATIO, _MOST_RATIO)

    def samples(self, mu: Array) -> list[tuple[float, Array]]:
        """Groups of frequencies, each with the σ of the K + σM that preconditions it.

        `mu` has the reciprocal eigenvalues of the clamped interior, the largest first.
        """
        low, top = (self.band or (0.0,))[0], self.top
        if self.is_structure:
            omega = (top * _SHARES_OF_THE_TOP).clip(min=low)
            resonances = mu[self.in_band(mu) & self.has_matrix] ** -0.5
            resonances = resonances[:: -1 - len(resonances) // _MOST_RESONANCES]
            return [(0.0, np.unique(np.r_[omega, resonances]))]
        slowest = min(1 / mu[0], top) if mu.any() else top
        start = max(low, slowest / _DECADE)
        omega = np.geomspace(start, top, 2 + int(_PER_DECADE * np.log10(top / start)))
        edges = slowest * _DECADE ** np.arange(0.5, 2 + np.log10(top / slowest))
        groups = [(0.0, omega[omega < edges[0]])]
        groups += [(np.sqrt(a * b), omega[(a <= omega) & (omega < b)]) for a, b in pairwise(edges)]
        return [(shift, some) for shift, some in groups if len(some)]

    def in_band(self, mu: Array) -> Array:
        """Which modes of the clamped interior resonate below the top of the band."""
        return (mu * abs(self.weights(self.top)[0]) >= 1) & self.is_structure


def rates_of(law: DampingLaw, omega: Array) -> Array:
    """The damping of modes of unit mass."""
    if isinstance(law, ModalDamping):
        return 2 * law.ratio * omega
    return law.mass + law.stiffness * omega**2

"""Where the poles lie: bounds on their moduli, and which are on the imaginary axis."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.errors import GaveUp
from lrtan_sparse.model import Array
from lrtan_sparse.solvers.eigen import spectral_radius
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.transforms.algebraic import Dynamics


@dataclass(frozen=True)
class Spectrum:
    """Every pole's modulus lies between `slowest` and `fastest`."""

    slowest: float
    fastest: float

    @classmethod
    def around(cls, slowest: float, fastest: float, rate: float) -> "Spectrum":
        """Bounds rounded outwards to a ladder of octaves.

        Estimates differ a little between engines. Rounding them gives all engines the same shifts
        and grids. The ladder follows the model's own rate, with rungs that avoid round figures.
        """
        rung = rate * 2 ** (1 / np.e)
        low, high = np.log2(np.array([slowest, fastest]) / rung)
        return cls(float(rung * 2 ** np.floor(low)), float(rung * 2 ** np.ceil(high)))

    def on_axis(self, poles: Array) -> Array:
        """For which of the poles rounding decides on which side of the axis they are."""
        # In a stiff model rounding can move a slow pole far, but a pole at 0 has its own test.
        moved = np.minimum(tuning.EPSILON * self.fastest, tuning.NEAR_AXIS * abs(poles))
        return abs(poles.real) <= tuning.UNDAMPED * abs(poles) + moved

    def pole_on_axis(self, poles: Array) -> GaveUp | None:
        """The slowest such pole, which has to be split off first."""
        found = poles[self.on_axis(poles)]
        return GaveUp.at_pole(float(found[abs(found).argmin()].imag)) if len(found) else None


def remember_steady_state(system: PolynomialSystem) -> None:
    """Solve at 0 for the final check, while the factors are at hand. Collective."""
    has_all_terms = not (system.ratio and system.pencil.weights(0j)[1])
    if has_all_terms and not system.solver.is_iterative(0j):
        system.response(0j)


def estimate_spectrum(dynamics: Dynamics) -> Spectrum:
    """Bounds from the dominant eigenvalues of E⁻¹A and A⁻¹E. Collective."""
    system, fastest = dynamics.system, dynamics.fastest
    pencil, solver = system.pencil, system.solver
    tolerance = tuning.SPECTRAL_BOUND_IF_SMALL if system.is_small else tuning.SPECTRAL_BOUND
    if dynamics.projector is None and (inverse := system.mass_inverse):
        fastest = spectral_radius(pencil, lambda X: inverse(pencil.A(X), tolerance / 10), tolerance)
    remember_steady_state(system)
    slowest = 1 / spectral_radius(
        pencil, lambda X: solver.solve(0j, pencil.E(X), False, tolerance / 10), tolerance
    )
    return Spectrum.around(slowest * (1 - tolerance), fastest * (1 + tolerance), pencil.mean_rate)

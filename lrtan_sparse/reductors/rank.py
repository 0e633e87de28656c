"""The point and the directions for a chosen frequency: the paper's Algorithm 4."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.points import Point
from lrtan_sparse.model import Array
from lrtan_sparse.reductors.fit import Fit
from lrtan_sparse.settings import ReductionSettings

# From an error and the weights of its channels to a matrix whose left singular vectors are tried.
Weighing = Callable[[Array, Array], Array]


def _worst_output(error: Array, weights: Array) -> Array:
    """Its row alone."""
    return error * (np.arange(len(error)) == abs(weights * error).max(axis=1).argmax())[:, None]


def _worst_input(error: Array, weights: Array) -> Array:
    """Its column alone."""
    return (weights**2 * error)[:, [abs(weights * error).max(axis=0).argmax()]]


WEIGHINGS: dict[str, Weighing] = {
    "relative": lambda error, weights: weights * error,
    "plain": lambda error, weights: error,
    "worst output": _worst_output,
    "worst input": _worst_input,
}


@dataclass(frozen=True, eq=False)
class RankRule:
    settings: ReductionSettings
    D: Array
    weighted: Callable[[float, Array], Array] | None = None  # an error, as a norm weighs it there

    def __call__(self, current: Fit, omega: float, room: int) -> Point | None:
        """New directions that fill at most `room` states, or None if there are none.

        They are those within `rho` of the largest. A frequency within `mu` of a point raises that
        point's rank. Once that rank is used up, the frequency becomes a point of its own.
        """
        used = [point.frequency for point in current.points]
        nearest = min(used, key=lambda other: abs(other - omega), default=omega)
        near = [nearest] if 0 < abs(nearest - omega) < self.settings.mu * abs(omega) else []
        for frequency in [*near, omega]:
            value = current.point_for(frequency)

            most = room // current.states_per_direction(value)
            U, sigma = self.unused(current, frequency) if most else (np.zeros(0),) * 2
            if sigma.size:
                return Point(value, U[:, sigma >= self.settings.rho * sigma[0]][:, :most])
        return None

    def unused(self, current: Fit, omega: float) -> tuple[Array, Array]:
        """The left singular vectors that no point has at this frequency, and their values."""
        value, (response, target) = current.point_for(omega), current.values_at(omega)
        used = [point.directions for point in current.points if point.value == value]
        if self.settings.directions == "error":
            target = self.weighted(omega, target) if self.weighted else target
        else:
            target = response = response + self.D
        if current.surrogate.is_real and not value.imag:
            target = np.hstack([target.real, target.imag]) if omega else target.real
        for U in [np.hstack(used)] * 2 if used else []:
            target = target - U @ (U.conj().T @ target)
        U, sigma, _ = np.linalg.svd(target, full_matrices=False)
        keep = sigma > tuning.ROUNDING * np.linalg.norm(response)
        return U[:, keep], sigma[keep]

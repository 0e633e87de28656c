"""What every norm offers. All of it is dense work on small models, done by one rank."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from lrtan_sparse.dense.hinf import gains
from lrtan_sparse.dense.statespace import StateSpace, lightly_damped
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import Omitted
from lrtan_sparse.surrogates.surrogate import Checks


class Norm(ABC):
    """Measures reduced models against a surrogate. Errors are relative."""

    @property
    @abstractmethod
    def amplification(self) -> float:
        """About how many times the surrogate's own `error` counts in this norm."""

    @abstractmethod
    def distance(self, model: StateSpace) -> float: ...

    @abstractmethod
    def check_frequencies(self, model: StateSpace, count: int) -> list[float]:
        """Where true solves tell most of the model's error. `count` sets about how many."""

    @abstractmethod
    def sampled_error(self, misses: Mapping[complex, Array], checks: Checks) -> float:
        """The surrogate's error, as far as its misses of G at some points show it."""

    @abstractmethod
    def size_of(self, omitted: Omitted) -> float:
        """A bound on the error of leaving that out."""

    def rounding(self, model: StateSpace, error: float) -> float:
        """How far rounding may have moved the `error` that was found for a model."""
        return 0.0


def resonances(
    model: StateSpace, count: int, band: tuple[float, float] = (0.0, np.inf)
) -> list[float]:
    """The frequencies of up to `count` lightly damped poles at which rounding does the most harm.

    It moves slow poles most, and the same move costs more the narrower a peak is. A surrogate can
    be wrong there although its residual is small, and the reduced model follows it.
    """
    poles = model.poles[lightly_damped(model.poles)]
    heights = poles.imag if model.is_real else abs(poles.imag)
    poles = poles[(band[0] <= heights) & (heights <= band[1])]
    if not len(poles):
        return []
    harm = gains(model.response(1j * poles.imag)) / np.sqrt(abs(poles.real)) / abs(poles)
    return poles.imag[np.argsort(-harm)[:count]].tolist()

"""H2 distances of stable systems with a diagonal A, whose Gramians are Cauchy-like matrices.

‖G − R‖² = ‖G‖² − 2 Re⟨G, R⟩ + ‖R‖² costs a few products, but loses twice the digits that the two
have in common. So it comes with a bound on its rounding, and declines where that matters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.statespace import StateSpace

# The most that rounding may change a distance by, as a share of it. Results state three digits.
_MOST_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class ModalSum:
    """A stable system with a diagonal A, as others are measured against it."""

    system: StateSpace

    @cached_property
    def _square(self) -> tuple[float, float]:
        return _inner(self.system, self.system)

    def distance(self, model: StateSpace) -> float | None:
        """The H2 norm of the difference. None unless this way gives it, and with enough digits."""
        if not (model.is_diagonal and model.is_stable):
            return None
        parts = np.array([self._square, _inner(self.system, model), _inner(model, model)])
        square, moduli = [1, -2, 1] @ parts[:, 0], [1, 2, 1] @ parts[:, 1]
        is_sure = tuning.PRODUCT_ROUNDING * moduli < 2 * _MOST_ROUNDING * square
        return float(np.sqrt(square)) if is_sure else None


def _inner(first: StateSpace, second: StateSpace) -> tuple[float, float]:
    """The real part of the H2 inner product, and a bound on the moduli of all that it sums."""
    cauchy = -1 / np.add.outer(first.A.diagonal().conj(), second.A.diagonal())
    sizes = [np.linalg.norm(x.B, axis=1) * np.linalg.norm(x.C, axis=0) for x in (first, second)]
    moduli = sizes[0] @ abs(cauchy) @ sizes[1]
    terms = (first.C.conj().T @ second.C) * (first.B.conj() @ second.B.T) * cauchy
    return float(terms.sum().real), float(moduli)

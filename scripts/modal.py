"""Small systems as sums of modes, whose distance has a closed form even if they are unstable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la


@dataclass(frozen=True)
class Modes:
    """C (sI − diag(poles))⁻¹ B, with no pole on the imaginary axis."""

    poles: np.ndarray
    B: np.ndarray
    C: np.ndarray

    @classmethod
    def of(cls, A: Any, B: Any, C: Any, E: Any = None) -> "Modes":
        """From dense matrices, with E⁻¹A diagonalisable."""
        poles, V = la.eig(A, E)
        return cls(poles, la.solve(V if E is None else E @ V, B), C @ V)

    @property
    def order(self) -> int:
        return len(self.poles)

    @property
    def stable(self) -> bool:
        return bool((self.poles.real < 0).all())

    @property
    def norm(self) -> float:
        """The L2 norm on the imaginary axis, which is the H2 norm of a stable system.

        The sum cancels in the difference of close systems: trust no relative error below 1e-6.
        """
        total = 0.0
        # Stable and unstable modes are orthogonal, and each side has a Cauchy-like Gramian.
        for side in (self.poles.real < 0, self.poles.real > 0):
            poles, B, C = self.poles[side], self.B[side], self.C[:, side]
            gramian = B @ B.conj().T / (poles[:, None] + poles.conj())
            total += abs(np.trace(C @ gramian @ C.conj().T))
        return float(np.sqrt(total))

    def __sub__(self, other: "Modes") -> "Modes":
        return Modes(
            np.r_[self.poles, other.poles],
            np.vstack([self.B, other.B]),
            np.hstack([self.C, -other.C]),
        )

    def response(self, omega: np.ndarray) -> np.ndarray:
        """The values at jω, with shape (frequencies, outputs, inputs)."""
        return self.C / (1j * omega[:, None, None] - self.poles) @ self.B

    def gain(self, omega: np.ndarray) -> np.ndarray:
        """The largest singular value at each jω."""
        return np.linalg.norm(self.response(omega), 2, axis=(1, 2))

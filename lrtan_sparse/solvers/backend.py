"""What an engine provides. Every call is collective, and every block holds the local rows.

A sparse argument is a SciPy CSR array of this rank's rows with global column numbers. Matrices
and blocks may be real or complex in any mix, whatever the engine's own scalars are.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from lrtan_sparse.errors import SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.solvers.shifted_matrix import ShiftedMatrix

Operator = Callable[[Array], Array]

MOST_ITERATIONS = 150  # multigrid that suits the matrix needs a tenth of this
RESTARTS = 40  # of an eigensolver


def basis_size(count: int, tolerance: float) -> int:
    """Of an eigensolver. It is filled before the first test, so rough answers get a small one."""
    return 2 * count + (3 if tolerance > 1e-2 else 8)


@dataclass(frozen=True)
class Structure:
    """What is known of the matrices that one solver will be given."""

    symmetric: bool  # equal to its plain transpose
    definite: bool  # the real ones have a symmetric part that is expected to be positive definite
    three_dimensional: bool  # with the wide separators of a 3D mesh
    factor_bytes: float = 0.0  # a rough prediction, for all ranks together
    is_hard: bool = False  # the cheap set-up of multigrid has been slow on them

    @property
    def suits_cg(self) -> bool:
        """Whether the real ones among them do."""
        return self.symmetric and self.definite


class Breakdown(SolverError):
    """A solver gave up, on all ranks alike. The caller knows the shift and words the error."""

    def __init__(self, reason: str, singular: bool = False, iterations: int = 0) -> None:
        super().__init__(reason)
        self.singular = singular  # the solver's own verdict on the matrix
        self.iterations = iterations  # spent on the solve that failed


class OutOfMemory(Breakdown):
    """The factors do not fit. No other way of factoring the same matrix will do better."""


class Matrix(Protocol):
    def times(self, X: Array, transposed: bool = False) -> Array: ...

    def close(self) -> None: ...


class Factorization(Protocol):
    def factor(self, K: Any) -> None:
        """Factor K. Later ones have the first one's pattern and type, and share its analysis."""

    def solve(self, X: Array, transposed: bool) -> Array: ...

    def close(self) -> None: ...


class Iteration(Protocol):
    def prepare(self, K: ShiftedMatrix) -> bool:
        """Get ready for K. Returns whether that took a new hierarchy of multigrid."""

    def cycle(self, X: Array) -> Array:
        """About the inverse of K's real counterpart times X, by the preconditioner alone."""

    def solve(self, X: Array, tolerance: float, cycled: Array | None = None) -> tuple[Array, int]:
        """K⁻¹ X to a relative residual in each column, and the iterations that it took.

        `cycled` is the cycle of a single column X. With it, the tolerance may apply to the error
        in the norm of a definite K instead.
        """

    def give_up_smoother(self) -> bool:
        """Returns whether a smoother alone served. If so, `prepare` will add coarse levels."""

    def close(self) -> None: ...


class Engine(Protocol):
    name: str
    pace: tuple[float, float]  # times of direct and multigrid solves, over those of `CostModel`

    def configured(self) -> AbstractContextManager[None]:
        """Within this, the user's options for the engine are in force."""

    def stage(self, name: str) -> AbstractContextManager[None]:
        """A part of the run, for the engine's own profile."""

    def matrix(self, layout: Layout, rows: Any) -> Matrix: ...

    def factorization(self, layout: Layout, structure: Structure) -> Factorization: ...

    def iteration(self, layout: Layout, structure: Structure) -> Iteration: ...

    def partition(self, layout: Layout, pattern: Any) -> Array | None:
        """A good rank for each local row of a symmetric pattern, if the engine can tell."""

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        """Columns that span the eigenvectors of about `count` eigenvalues of largest modulus.

        There are fewer, or none, where the iteration does not converge. The operator is real if
        the one-column block `start` is.
        """

    def versions(self) -> dict[str, str]: ...

"""What an engine provides. Every call is collective, and every block holds the local rows.

A sparse argument is a SciPy CSR array of this rank's rows with global column numbers. Matrices
and blocks may be real or complex in any mix, whatever the engine's own scalars are.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from lrtan_sparse.errors import SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout

if TYPE_CHECKING:
    from lrtan_sparse.solvers.pencil import ShiftedMatrix

Operator = Callable[[Array], Array]


@dataclass(frozen=True)
class Structure:
    """What is known of the matrices that one solver will be given."""

    symmetric: bool  # equal to its plain transpose
    definite: bool  # the real ones have a symmetric part that is expected to be positive definite
    three_dimensional: bool  # with the wide separators of a 3D mesh
    factor_bytes: float = 0.0  # a rough prediction, for all ranks together
    is_hard: bool = False  # the cheap set-up of multigrid has been slow on them
    is_elastic: bool = False  # a structure's, whose multigrid needs the motions of a rigid body
    is_real: bool = True  # whether the polynomial's terms are


class Breakdown(SolverError):
    """A solver gave up, on all ranks alike. The caller knows the shift and words the error."""

    def __init__(self, reason: str, singular: bool = False, out_of_memory: bool = False) -> None:
        super().__init__(reason)
        self.singular = singular  # the solver's own verdict on the matrix
        self.out_of_memory = out_of_memory  # so no other way of factoring it will do better


class Matrix(Protocol):
    """A sparse matrix in the engine's own storage."""

    def times(self, X: Array, transposed: bool = False) -> Array: ...

    def into(self, X: Array, Y: Array, weight: float, adds: bool, transposed: bool) -> None:
        """Y = weight M X, or Y += the same, for a real matrix and panels, as in `panels/`."""

    def close(self) -> None: ...


class Factorization(Protocol):
    """A sparse direct solver. Its matrices have one pattern and type, and share an analysis."""

    def factor(self, K: Any) -> None: ...
    def solve(self, X: Array, transposed: bool) -> Array: ...
    def close(self) -> None: ...


class Iteration(Protocol):
    """A Krylov method that is preconditioned by multigrid."""

    width: int  # the most columns of a solve
    iterations: int  # of the latest solve, also if it failed

    def prepare(self, K: "ShiftedMatrix") -> bool:
        """Get ready for K. Returns whether that took a new hierarchy of multigrid."""

    def cycle(self, X: Array) -> Array:
        """About the inverse of K's real counterpart times X, by the preconditioner alone."""

    def solve(self, x: Array, tolerance: float, cycled: Array | None = None) -> Array:
        """K⁻¹ x to a relative residual of the whole block x, whose entries are at most about 1.

        Given `cycled`, the cycle of x, the tolerance may apply to the error in K's norm instead.
        """

    def give_up_smoother(self) -> bool:
        """Returns whether a smoother alone served. If so, `prepare` will add coarse levels."""

    def close(self) -> None: ...


class Engine(Protocol):
    """The sparse linear algebra of PETSc or SciPy. A method with a body is optional."""

    name: str
    block_width: int = 1  # columns that `iteration` usually solves for at once
    has_elastic_multigrid: bool = False  # whether `iteration` serves structures
    pace: tuple[float, float]  # times of direct and multigrid solves, over those of `CostModel`

    def matrix(self, layout: Layout, rows: Any) -> Matrix: ...
    def factorization(self, layout: Layout, structure: Structure) -> Factorization: ...
    def iteration(self, layout: Layout, structure: Structure) -> Iteration: ...

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        """Columns that span the eigenvectors of about `count` eigenvalues of largest modulus.

        There are fewer, or none, where the iteration does not converge. The operator is real if
        the one-column block `start` is.
        """

    def configured(self) -> AbstractContextManager[None]:
        """Within this, the user's options for the engine are in force."""
        return nullcontext()

    def stage(self, name: str) -> AbstractContextManager[None]:
        """A part of the run, for the engine's own profile."""
        return nullcontext()

    def partition(self, layout: Layout, pattern: Any) -> Array | None:
        """A good rank for each local row of a symmetric pattern, if the engine can tell."""
        return None

    def versions(self) -> dict[str, str]:
        """Those of the engine's libraries, by name."""
        return {}

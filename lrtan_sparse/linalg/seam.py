"""What an engine provides. Every call is collective, and every block holds the local rows.

A sparse argument is a SciPy CSR array of this rank's rows with global column numbers. Matrices
and blocks may be real or complex in any mix, whatever the engine's own scalars are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.model import Array

Operator = Callable[[Array], Array]


@dataclass(frozen=True)
class Structure:
    """What is known of the matrices that one solver will be given."""

    symmetric: bool  # equal to its plain transpose
    definite: bool  # real, symmetric and expected to be positive definite
    bulky: bool  # with the wide separators of a 3D mesh


class Breakdown(Exception):
    """A solver gave up, on all ranks alike. The caller knows the shift and words the error."""


class Matrix(Protocol):
    def times(self, X: Array, transposed: bool = False) -> Array: ...

    def close(self) -> None: ...


class Factorization(Protocol):
    def factor(self, K: Any) -> None:
        """Factor K. Later ones have the first one's pattern and type, and share its analysis."""

    def solve(self, X: Array, transposed: bool) -> Array: ...

    def close(self) -> None: ...


class Engine(Protocol):
    name: str

    def matrix(self, layout: Layout, rows: Any) -> Matrix: ...

    def factorization(self, layout: Layout, structure: Structure) -> Factorization: ...

    def dominant(
        self, layout: Layout, operator: Operator, start: Array, count: int, tolerance: float
    ) -> Array:
        """Columns that span the eigenvectors of about `count` eigenvalues of largest modulus.

        There are fewer, or none, where the iteration does not converge. The operator is real if
        the one-column block `start` is.
        """

    def versions(self) -> dict[str, str]: ...

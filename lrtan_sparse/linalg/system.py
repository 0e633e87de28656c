"""The large model as the algorithms see it: a pencil, its solver, and local rows of B and Cᵀ."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.distribute import Share
from lrtan_sparse.linalg.pencil import Pencil
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.seam import Engine
from lrtan_sparse.linalg.shifted import ShiftedSolver
from lrtan_sparse.model import Array

_SMALL = 10_000


@dataclass(frozen=True, eq=False)
class System:
    """B and Ct are both real for a real model, and both complex otherwise."""

    pencil: Pencil
    solver: ShiftedSolver
    B: Array
    Ct: Array
    D: Array
    _responses: dict[complex, Array] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        return self.pencil.layout

    @property
    def ranks(self) -> Ranks:
        return self.layout.ranks

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.B)

    @property
    def is_small(self) -> bool:
        """Whether a solve takes so little time that saving some is not worth any accuracy."""
        return self.layout.size <= _SMALL

    def C(self, X: Array) -> Array:
        """C X on every rank. Collective."""
        return self.ranks.sum(self.Ct.T @ X)

    def response(self, point: complex) -> Array:
        """G(point) − D by a sparse solve, on the side with fewer columns. Collective."""
        if point not in self._responses:
            if self.Ct.shape[1] < self.B.shape[1]:
                value = self.ranks.sum(self.solver.solve(point, self.Ct, True).T @ self.B)
            else:
                value = self.C(self.solver.solve(point, self.B))
            self._responses[point] = value
        return self._responses[point]


@contextmanager
def open_system(
    share: Share, engine: Engine, ranks: Ranks, shift: float = 0.0, dual: bool = False
) -> Iterator[System]:
    """The system of G(s + shift), or of its transpose with `dual`. Collective."""
    A = share.A - shift * share.E if shift else share.A
    pencil = Pencil(engine, Layout.of(ranks, A.shape[0]), A, share.E, dual)
    solver = ShiftedSolver(pencil, share.separator)
    B, Ct, D = (share.Ct, share.B, share.D.T) if dual else (share.B, share.Ct, share.D)
    if not pencil.is_real or any(map(np.iscomplexobj, (B, Ct, D))):
        B, Ct = B + 0j, Ct + 0j
    del A, share

    def close() -> None:
        solver.release()
        pencil.close()

    # Destroying is collective, so it must not follow an error that only this rank has met.
    try:
        yield System(pencil, solver, B, Ct, D)
    except (InputError, SolverError):
        close()
        raise
    close()

"""Splitting unstable poles off a large model, so that ADI sees only its stable part."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse.errors import SolverError
from lrtan_sparse.gramian.spectrum import Spectrum
from lrtan_sparse.linalg.blocks import combine, side_by_side
from lrtan_sparse.linalg.eigen import dominant_values, invariant_subspace
from lrtan_sparse.linalg.seam import Operator
from lrtan_sparse.linalg.sign import SIGN_OF_A
from lrtan_sparse.linalg.statespace import StateSpace
from lrtan_sparse.linalg.system import System
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log

_AT_ONCE = 6  # eigenvalues sought around one target
_OFFSET = np.pi * 1e-4  # how far to stay from a pole, so that the shifted matrix is regular
_LARGEST_CLUSTER = 8
MOST_POLES = 200


@dataclass(frozen=True, eq=False)
class UnstablePart:
    """Bases V and Y of a right and a left invariant subspace, with Yᵀ E V = I. All collective."""

    system: System
    V: Array
    Y: Array

    @classmethod
    def none(cls, system: System) -> "UnstablePart":
        return cls(system, system.B[:, :0], system.B[:, :0])

    @property
    def order(self) -> int:
        return self.V.shape[1]

    def model(self) -> StateSpace:
        system, ranks = self.system, self.system.ranks
        A = ranks.sum(self.Y.T @ system.pencil.A(self.V))
        return StateSpace(A, ranks.sum(self.Y.T @ system.B), system.C(self.V))

    def removed_from(self, W: Array, transposed: bool = False) -> Array:
        """A right-hand side without the part that excites these poles."""
        if self.order == 0:
            return W
        V, Y = (self.Y, self.V) if transposed else (self.V, self.Y)
        return W - self.system.pencil.E(combine(V, self.system.ranks.sum(Y.T @ W)), transposed)

    def with_poles_near(self, target: complex, spectrum: Spectrum, most: int) -> "UnstablePart":
        """This part and the unstable poles around a target. Refuses a pole on the axis."""
        part = self
        while len(poles := part._poles_near(target, spectrum)):
            part = part._with_pole(complex(poles[0]))
            if part.order > min(most, MOST_POLES):
                raise too_many_unstable(part.order, most)
        return part

    def _inverse(self, shift: complex, transposed: bool = False) -> Operator:
        """(shift E − A)⁻¹ E on the rest of the model. A pole λ is its eigenvalue 1/(shift − λ)."""
        pencil, solver = self.system.pencil, self.system.solver
        return lambda X: solver.solve(
            shift, self.removed_from(pencil.E(X, transposed), transposed), transposed
        )

    def _poles_near(self, target: complex, spectrum: Spectrum) -> Array:
        """Unstable poles that are not yet split off, the nearest first."""
        shift = target + _OFFSET * abs(target)
        is_real = self.system.is_real and shift.imag == 0
        values = dominant_values(self.system.pencil, self._inverse(shift), is_real, _AT_ONCE, 1e-12)
        # Far poles are blurred, and those already split off seem to be at infinity.
        reach = max(1e-5 * abs(values).max(initial=0), 0.1 / (abs(shift) + spectrum.fastest))
        poles = shift - 1 / values[abs(values) > reach]
        poles = poles[abs(poles) <= 10 * spectrum.fastest]
        spectrum.refuse_axis(poles)
        return poles[poles.real > 0]

    def _with_pole(self, pole: complex) -> "UnstablePart":
        """Add one pole by inverse iteration, with the poles that cannot be told from it."""
        system, layout = self.system, self.system.layout
        if system.is_real and abs(pole.imag) < _OFFSET * pole.real:
            pole = complex(pole.real)
        shift = pole + _OFFSET * pole.real
        for size in range(1, min(_LARGEST_CLUSTER, layout.size - self.order) + 1):
            start = layout.random(size, seed=self.order) - 0.5 + np.zeros(1, system.B.dtype)
            V = invariant_subspace(layout, self._inverse(shift), start)
            Y = None if V is None else invariant_subspace(layout, self._inverse(shift, True), start)
            if V is not None and Y is not None:
                break
        else:
            raise SolverError(f"The eigenvectors of the unstable pole {pole:.6g} did not converge.")
        if system.is_real and pole.imag:
            V, Y = (layout.orthonormal(side_by_side(X.real, X.imag)) for X in (V, Y))
        log.info("Unstable pole: %s", f"{pole if pole.imag else pole.real:.6g}")
        V, Y = side_by_side(self.V, V), side_by_side(self.Y, Y)
        pairing = system.ranks.sum(Y.T @ system.pencil.E(V))
        return UnstablePart(system, V, combine(Y, np.linalg.inv(pairing).T))


def too_many_unstable(count: int, most: int) -> SolverError:
    limit = f"the order {most}" if count > most else f"the limit of {MOST_POLES}"
    return SolverError(
        f"The model has at least {count} unstable poles. The reduced model must keep them all, "
        f"which is beyond {limit}. If the model should be stable, check the sign of A. "
        f"{SIGN_OF_A} Otherwise raise the order, or set reduction.shift to the right of the poles."
    )

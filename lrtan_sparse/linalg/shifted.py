"""Checked solves with sE − A, plain or transposed."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse.errors import SolverError
from lrtan_sparse.linalg.pencil import Pencil
from lrtan_sparse.linalg.seam import Breakdown, Factorization, Structure
from lrtan_sparse.model import Array

MASS = complex(np.inf)  # the shift that stands for E itself

_REFINE_ABOVE = 1e-13  # backward errors: above this a solution is improved by iteration,
_REFUSE_ABOVE = 1e-10  # and above this it is refused
_REFINEMENTS = 3
_SINGULAR = 1e14  # a matrix of this condition is singular as far as its entries can tell


class ShiftError(SolverError):
    """The system of one shift could not be solved."""

    def __init__(self, message: str, singular: bool = False) -> None:
        super().__init__(message)
        self.singular = singular


@dataclass
class Counts:
    factorizations: int = 0
    solves: int = 0  # right-hand sides


class ShiftedSolver:
    """Solves with one shift after another, keeping the last one's factors. Collective."""

    def __init__(self, pencil: Pencil, separator: int) -> None:
        self.pencil = pencil
        self.counts = Counts()
        self._separator = separator
        self._definite = pencil.looks_definite
        # A real and a complex solver, each with its analysis, and the shift that each one holds.
        self._solvers: dict[bool, Factorization] = {}
        self._shifts: dict[bool, complex] = {}

    def costs(self, shift: complex) -> tuple[float, float]:
        """The predicted work of preparing a shift and of one column, in real columns.

        It depends on neither the engine nor a clock, so the same model gets the same shifts.
        """
        # Nested dissection factors in separator³ and solves in separator² operations, on top of
        # the bookkeeping of both; a complex shift costs about four real ones.
        prepare = 30 + self._separator / 15
        return (4 * prepare, 3.0) if shift.imag and self.pencil.is_real else (prepare, 1.0)

    def solve(self, shift: complex, X: Array, transposed: bool = False) -> Array:
        """(shift E − A)⁻¹ X, or the same with the plain transpose. Raises ShiftError."""
        try:
            return self._checked_solve(shift, X, transposed)
        except ShiftError:
            if not (self._definite and shift.imag == 0):
                raise
        # The matrix only looked definite, and needs a factorisation that pivots.
        self.release()
        self._definite = False
        return self._checked_solve(shift, X, transposed)

    def _checked_solve(self, shift: complex, X: Array, transposed: bool) -> Array:
        pencil, layout = self.pencil, self.pencil.layout
        e, a = _coefficients(shift)
        solver = self._prepared(shift)
        scale = pencil.row_sums(e, a, transposed)
        V, residual = np.zeros(1), X
        for _ in range(1 + _REFINEMENTS):
            self.counts.solves += X.shape[1]
            V = V + solver.solve(residual, pencil.stored_side(transposed))
            size = layout.peaks(V)
            if not np.isfinite(size).all():
                raise _failure(shift, "the matrix is singular")
            residual = X - (e * pencil.E(V, transposed) + a * pencil.A(V, transposed))
            error = (layout.peaks(residual / scale) / np.where(size > 0, size, 1)).max()
            if error <= _REFINE_ABOVE:
                break
        if error > _REFUSE_ABOVE:
            raise _failure(shift, f"the solution has a backward error of {error:.1e}")
        return V

    def is_singular(self, shift: complex) -> bool:
        """Whether changes of the entries by their rounding can make shift E − A singular."""
        pencil, layout = self.pencil, self.pencil.layout
        e, a = _coefficients(shift)
        scale = pencil.row_sums(e, a)
        if not layout.ranks.all(scale.all() and pencil.row_sums(e, a, True).all()):
            return True
        try:
            x = self.solve(shift, scale * layout.random(1))
        except ShiftError as error:
            if error.singular:
                return True
            raise
        # The second test is the sharp one: it is blind to the units of the states.
        return bool(
            layout.peaks(x)[0] > _SINGULAR
            and layout.peaks(pencil.absolute(e, a, x) / scale)[0] > _SINGULAR
        )

    def _prepared(self, shift: complex) -> Factorization:
        pencil = self.pencil
        is_real = pencil.is_real and shift.imag == 0
        if is_real not in self._solvers:
            bulky = self._separator**2 > 10 * pencil.layout.size
            structure = Structure(pencil.is_symmetric, is_real and self._definite, bulky)
            self._solvers[is_real] = pencil.engine.factorization(pencil.layout, structure)
        if self._shifts.get(is_real) != shift:
            self._shifts.pop(is_real, None)
            self.counts.factorizations += 1
            try:
                self._solvers[is_real].factor(pencil.combination(*_coefficients(shift)))
            except Breakdown as reason:
                raise _failure(shift, str(reason)) from None
            self._shifts[is_real] = shift
        return self._solvers[is_real]

    def release(self) -> None:
        """Free all factors. The next solve starts with a new analysis."""
        for solver in self._solvers.values():
            solver.close()
        self._solvers, self._shifts = {}, {}


def _coefficients(shift: complex) -> tuple[complex, complex]:
    """The factors of E and A, as real numbers where they are real."""
    return (1.0, 0.0) if shift == MASS else (shift if shift.imag else shift.real, -1.0)


def _failure(shift: complex, reason: str) -> ShiftError:
    matrix = "E" if shift == MASS else f"sE − A at s = {shift if shift.imag else shift.real:.6g}"
    singular = "singular" in reason or "zero pivot" in reason
    return ShiftError(f"The solve with {matrix} failed: {reason}.", singular)

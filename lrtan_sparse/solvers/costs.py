"""The predicted time and memory of solving with sE − A, directly and by multigrid.

Predictions come from the matrix's size and graph, never from a clock, so a run is repeatable.
"""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning


@dataclass(frozen=True)
class Cost:
    prepare: float  # seconds for one shift
    column: float  # and for one right-hand side

    def of(self, shifts: float, columns: float) -> float:
        return shifts * self.prepare + columns * self.column


@dataclass(frozen=True)
class CostModel:
    """Predictions from a matrix's unknowns, entries and `separator_size`."""

    size: int
    entries: int
    separator: int
    symmetric: bool

    @property
    def three_dimensional(self) -> bool:
        """Whether the separators are as wide as those of a 3D mesh."""
        return self.separator**2 > tuning.SEPARATOR_IN_3D * self.size

    @property
    def _in_small_fronts(self) -> float:
        """Entries of the factor outside its top fronts: a few for each row and level."""
        return max(self.entries / 2, 4 * self.size * np.log2(max(self.separator, 2)))

    @property
    def _fill(self) -> float:
        """All entries of the factors."""
        return (self._in_small_fronts + 7 * self.separator**2) * (1 if self.symmetric else 2)

    def direct(self, is_real: bool) -> Cost:
        """The cost of direct solves on one rank. A complex matrix counts as twice the size."""
        factors = 1 if self.symmetric else 2
        flops, small = factors * 10 * self.separator**3, factors * self._in_small_fronts
        front, arithmetic = (1, 1) if is_real else (3, 8)
        return Cost(
            front * tuning.SMALL_FRONT_TIME * small + arithmetic * tuning.FLOP_TIME * flops,
            front * tuning.SUBSTITUTION_TIME * self._fill,
        )

    def multigrid(self, is_real: bool) -> Cost:
        """The cost of iterative solves on one rank, once the matrix has been coarsened."""
        harder = (1 if self.symmetric else 2) * (1 if is_real else 3.5)
        entries = self.multigrid_entries
        return Cost(tuning.NEW_SHIFT_TIME * entries, harder * tuning.MULTIGRID_SOLVE_TIME * entries)

    @property
    def multigrid_entries(self) -> float:
        """The matrix's entries, weighted by the size of their coarse levels."""
        return self.entries * (tuning.MULTIGRID_IN_3D if self.three_dimensional else 1)

    @property
    def handling(self) -> float:
        """What ADI spends on one column besides the solve: products, checks and updates."""
        return tuning.PRODUCT_TIME * self.entries

    def adi(self, inputs: int) -> float:
        """A usual run of plain ADI with direct solves, and the dense work on its surrogate."""
        columns = tuning.ADI_STEPS * inputs
        solves = self.direct(True).of(tuning.ADI_SHIFTS, columns)
        return solves + self.handling * columns + tuning.DENSE_TIME * columns**3

    def projection(self, ports: int) -> float:
        """The same where the model is projected on the columns, which takes fewer."""
        columns = tuning.PROJECTION_COLUMNS * ports
        dense = (tuning.BASIS_TIME * self.size + tuning.DENSE_TIME * columns) * columns**2
        solves = self.direct(True).of(tuning.PROJECTION_SHIFTS, 2 * columns)
        return solves + 4 * self.handling * columns + dense

    def factor_bytes(self, is_real: bool) -> float:
        return tuning.FACTOR_BYTES * self._fill * (1 if is_real else 4)

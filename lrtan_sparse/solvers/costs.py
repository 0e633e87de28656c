"""The predicted time and memory of solving with sE − A, directly and by multigrid.

Predictions come from the matrix's size and graph, never from a clock, so a run is repeatable. The
constants are nominal seconds, fitted to kernels on 2D and 3D meshes. Only their ratios matter.
"""

from dataclasses import dataclass

import numpy as np

_FLOP = 1 / 3e10  # in the dense fronts of a factorisation
_SMALL_FRONTS = 40e-9  # factoring, for each entry of the factor that lies in small fronts
_SUBSTITUTION = 1.3e-9  # for each entry of the factor and each column
_MUMPS_CALL = 0.4e-6  # for each unknown: the bookkeeping of one solve by MUMPS
# Multigrid, for each entry of the matrix: coarsening it once, moving the levels to a new shift, and
# an average solve of one column. In 3D the coarse levels are smaller, so an entry costs less.
_COARSENING, _NEW_SHIFT, _ITERATIONS, _IF_3D = 250e-9, 20e-9, 40e-9, 0.6
_PRODUCTS = 3e-9  # for each entry of the matrix and each column
_BASIS = 1e-9  # all products with a basis, for each unknown and the square of its columns
_CUBE = 3e-9  # all dense work on a surrogate, for the cube of its order
_BYTES = 20  # for each entry of the factor, with the solver's workspace


@dataclass(frozen=True)
class Cost:
    prepare: float  # one shift
    column: float

    def of(self, shifts: float, columns: float) -> float:
        return shifts * self.prepare + columns * self.column


@dataclass(frozen=True)
class CostModel:
    size: int
    entries: int
    separator: int
    symmetric: bool

    @property
    def three_dimensional(self) -> bool:
        """Whether the separators are as wide as those of a 3D mesh."""
        return self.separator**2 > 10 * self.size

    @property
    def _in_small_fronts(self) -> float:
        """Nested dissection adds a few entries to each row at each of its levels."""
        return max(self.entries / 2, 4 * self.size * np.log2(max(self.separator, 2)))

    @property
    def _fill(self) -> float:
        return (self._in_small_fronts + 7 * self.separator**2) * (1 if self.symmetric else 2)

    def direct(self, is_real: bool) -> Cost:
        """On one rank. A complex matrix counts as a real one of twice the size."""
        factors = 1 if self.symmetric else 2
        flops, small = factors * 10 * self.separator**3, factors * self._in_small_fronts
        front, arithmetic = (1, 1) if is_real else (3, 8)
        return Cost(
            front * _SMALL_FRONTS * small + arithmetic * _FLOP * flops,
            front * _SUBSTITUTION * self._fill,
        )

    def multigrid(self, is_real: bool) -> Cost:
        harder = (1 if self.symmetric else 2) * (1 if is_real else 3.5)
        return Cost(_NEW_SHIFT * self._in_levels, harder * _ITERATIONS * self._in_levels)

    @property
    def coarsening(self) -> float:
        return _COARSENING * self._in_levels

    @property
    def _in_levels(self) -> float:
        return self.entries * (_IF_3D if self.three_dimensional else 1)

    @property
    def handling(self) -> float:
        """What ADI spends on one column besides the solve: products, checks and updates."""
        return _PRODUCTS * self.entries

    def adi(self, inputs: int) -> float:
        """A usual run of plain ADI with direct solves, and the dense work on its surrogate."""
        columns = 70 * inputs
        return self.direct(True).of(9, columns) + self.handling * columns + _CUBE * columns**3

    def projection(self, ports: int) -> float:
        """The same where the model is projected on the columns, which takes fewer."""
        columns = 25 * ports
        dense = (_BASIS * self.size + _CUBE * columns) * columns**2
        return self.direct(True).of(22, 2 * columns) + 4 * self.handling * columns + dense

    def mumps_call(self) -> float:
        """What a solve costs on top of its columns, whatever the number of ranks."""
        return _MUMPS_CALL * self.size

    def factor_bytes(self, is_real: bool) -> float:
        return _BYTES * self._fill * (1 if is_real else 4)

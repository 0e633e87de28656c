"""`solver.method: auto`: direct or iterative, for real and for complex shifts separately.

Time and memory are predicted from the matrix's size and graph, never from a clock, so a run is
repeatable.
"""

import math
from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError
from lrtan_sparse.parallel.memory import memory_limit
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.polynomial import Polynomial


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


@dataclass(frozen=True)
class Choice:
    """How to solve with the real or with the complex matrices, and why."""

    iterative: bool
    factors_that_fit: int  # into the memory of all ranks together
    reason: str
    most_iterations: float = math.inf  # in a solve, beyond which direct ones are faster after all
    copies: int = 0  # ranks that each factor the whole matrix, if any do
    is_hard: bool = False  # as in `Structure`

    def __str__(self) -> str:
        direct = f"direct with the columns on {self.copies} ranks" if self.copies else "direct"
        return f"{'iterative' if self.iterative else direct}, {self.reason}"


def choose(method: str, pencil: Polynomial, model: CostModel, columns: int) -> dict[bool, Choice]:
    """The choice for real matrices, under True, and for complex ones. Collective."""
    ranks = pencil.layout.ranks
    memory = tuning.SHARE_OF_MEMORY * ranks.size * _memory_per_rank(ranks)
    elliptic = pencil.looks_elliptic
    if method == "iterative" and (pencil.is_linearisation or pencil.degree == 2):
        raise InputError(
            "solver.method: second-order models are solved directly, since multigrid does not "
            "suit their resonances. Choose 'auto' or 'direct'."
        )

    def choice(is_real: bool) -> Choice:
        needed = model.factor_bytes(is_real)
        fits = int(memory // needed)
        if method != "auto":
            return Choice(method == "iterative", fits, "as asked")
        if model.size <= tuning.SMALL:
            return Choice(False, fits, "since the model is small")
        if not elliptic:
            return Choice(False, fits, "since multigrid needs a matrix like diffusion's")
        if not fits:
            return Choice(True, fits, f"since factors would take about {needed / 1e9:.1f} GB")
        copies = min(ranks.size, columns) if ranks.size > 1 and fits >= ranks.size else 0
        shared, replicated = (
            _direct_over_iterative(pencil, model, is_real, columns, count) for count in (0, copies)
        )
        copies, ratio = (copies, replicated) if replicated < shared and is_real else (0, shared)
        reason = f"predicted {max(ratio, 1 / ratio):.1f} times as fast"
        return Choice(ratio > 1, fits, reason, tuning.USUAL_ITERATIONS * ratio, copies)

    return {is_real: choice(is_real) for is_real in (True, False)}


def _direct_over_iterative(
    pencil: Polynomial, model: CostModel, is_real: bool, columns: int, copies: int
) -> float:
    """The ratio of their times on a typical job: ADI for real shifts, and the rows for complex."""
    ranks, (direct_pace, multigrid_pace) = pencil.layout.ranks.size, pencil.engine.pace
    shifts, calls, solves = tuning.COMPLEX_SHIFTS, tuning.COMPLEX_SHIFTS, tuning.COMPLEX_SOLVES
    if is_real:
        shifts, calls, solves = tuning.ADI_SHIFTS, tuning.ADI_STEPS, tuning.ADI_SOLVES * columns
    direct_time = model.direct(is_real).of(shifts, solves / (copies or 1))
    if not copies:
        direct_time /= ranks**tuning.DIRECT_SCALING
    if (ranks > 1 and not copies) or not (is_real and pencil.is_symmetric):
        direct_time += calls * tuning.MUMPS_CALL_TIME * model.size
    if is_real:
        shifts, solves = tuning.ITERATIVE_ADI_SHIFTS, tuning.ITERATIVE_ADI_SOLVES * columns
    iterative_time = tuning.COARSENING_TIME * model.multigrid_entries
    iterative_time += model.multigrid(is_real).of(shifts, solves)
    iterative_time /= ranks**tuning.MULTIGRID_SCALING
    return direct_time * direct_pace / (iterative_time * multigrid_pace)


def _memory_per_rank(ranks: Ranks) -> float:
    return min(ranks.gather(memory_limit(ranks.on_this_node())))

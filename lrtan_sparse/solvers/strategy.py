"""`solver.method: auto`: direct or iterative, for real and for complex shifts separately."""

import math
from dataclasses import dataclass

from lrtan_sparse.errors import InputError
from lrtan_sparse.parallel.memory import memory_limit
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.costs import CostModel
from lrtan_sparse.solvers.polynomial import Polynomial

SMALL = 10_000  # unknowns: below this every solve is quick, and a direct one is the surest

_USUAL_ITERATIONS = 25  # no solve takes more where multigrid works as well as predicted
_SHARE_OF_MEMORY = 0.6  # that one factorisation may take


@dataclass(frozen=True)
class Choice:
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
    memory = _SHARE_OF_MEMORY * ranks.size * _memory_per_rank(ranks)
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
        if model.size <= SMALL:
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
        return Choice(ratio > 1, fits, reason, _USUAL_ITERATIONS * ratio, copies)

    return {is_real: choice(is_real) for is_real in (True, False)}


def _direct_over_iterative(
    pencil: Polynomial, model: CostModel, is_real: bool, columns: int, copies: int
) -> float:
    """The ratio of their times on a typical job: ADI for real shifts, and the rows for complex."""
    ranks, (direct_pace, multigrid_pace) = pencil.layout.ranks.size, pencil.engine.pace
    shifts, calls, solves = (9, 70, 55 * columns) if is_real else (8, 8, 24)
    direct = model.direct(is_real)
    if copies:
        direct_time = direct.of(shifts, solves / copies)
    else:
        direct_time = direct.of(shifts, solves) / ranks**0.5
    if (ranks > 1 and not copies) or not (is_real and pencil.is_symmetric):
        direct_time += calls * model.mumps_call()
    # ADI takes fewer steps where it can afford more shifts.
    shifts, solves = (20, 45 * columns) if is_real else (shifts, solves)
    iterative_time = (model.coarsening + model.multigrid(is_real).of(shifts, solves)) / ranks**0.8
    return direct_time * direct_pace / (iterative_time * multigrid_pace)


def _memory_per_rank(ranks: Ranks) -> float:
    return min(ranks.gather(memory_limit(ranks.on_this_node())))

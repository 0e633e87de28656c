"""`solver.method: auto`: direct or iterative, for real and for complex shifts separately."""

import math
from dataclasses import dataclass

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError
from lrtan_sparse.parallel.memory import memory_limit
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.costs import CostModel
from lrtan_sparse.solvers.polynomial import Polynomial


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

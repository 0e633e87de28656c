"""How accurate the surrogate is to be, which a run revises as it learns what it needs."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.problem import Problem
from lrtan_sparse.progress import log
from lrtan_sparse.reduction import Reduction
from lrtan_sparse.surrogates.surrogate import SurrogateModel


@dataclass
class Target:
    aim: float  # the surrogate's error, as a share of the reduced model's
    accuracy: float
    tolerance: float | None
    reserved: float = 0.0  # the part of the tolerance that no surrogate can win back
    _contradicted: float = np.inf  # the error that the last tightening set out to lower

    @classmethod
    def of(cls, problem: Problem) -> "Target":
        """Where a run with these settings had got to, or else a first guess."""
        tolerance, checkpoint, aim = problem.settings.tolerance, problem.checkpoint, problem.aim
        target = cls(aim, aim * (tolerance or tuning.FIRST_GUESS), tolerance)
        request = problem.settings.model_dump_json(exclude_defaults=True)
        saved = checkpoint.follow(
            "target", lambda: {"request": request, "accuracy": target.accuracy}
        )
        if saved and saved["request"] == request:
            target.accuracy = saved["accuracy"]
        return target

    def needed(self, norms: Norms, error: float, h2_error: float = np.inf) -> float:
        """The surrogate's accuracy for a reduced model with these errors."""
        needed = min(
            self.aim * min(error, h2_error) / norms.h2.amplification,
            max(self.aim, tuning.AIM) * error / norms.amplification,
        )
        return needed * _trusted(error, self.tolerance) / tuning.TRUSTED

    def is_too_coarse(self, surrogate: SurrogateModel, needed: float) -> bool:
        return not surrogate.is_final and surrogate.error > tuning.MOST_OFF_AIM * needed

    def revise(self, result: Reduction) -> bool:
        """Learn from a checked result. Returns whether another attempt promises a better one."""
        if self.reserved:
            return False
        surrogate, settings = result.surrogate, result.settings
        error, found = result.asked.distance, result.asked.surrogate
        # Where tightening did not help, rounding is the cause, and the figure says so.
        if not (surrogate.is_final or _is_trustworthy(result) or found > self._contradicted / 2):
            log.info("The surrogate fell short of the true solves, so it is tightened")
            self.accuracy = surrogate.error * min(
                1 / tuning.LEAST_TIGHTENING, self.aim * error / found
            )
            may_be_rounding = min(found, surrogate.error / found) < tuning.USUAL_ROUNDING
            self._contradicted = found if may_be_rounding else np.inf
            return True
        for budget in map(result.budget, result.norms.asked):
            is_near = max(budget.uncertainty, budget.distance) < (settings.tolerance or 0)
            if is_near and budget.total > (settings.tolerance or 0):
                self.reserved = max(self.reserved, budget.uncertainty)
        if not (self.reserved and result.order < (settings.order or np.inf)):
            return False
        log.info("The surrogate's own error is to stay, so more points make up for it")
        return True


def _trusted(error: float, tolerance: float | None) -> float:
    """The share of a reduced model's error that the surrogate's may be."""
    return tuning.TRUSTED * (2 if 2 * error < (tolerance or 0) else 1)


def _is_trustworthy(result: Reduction) -> bool:
    """Whether the surrogate's error is too small to change the verdict."""
    tolerance = result.settings.tolerance or np.inf
    for budget in map(result.budget, {*["h2"] * (not result.box), *result.norms.asked}):
        if budget.surrogate > _trusted(budget.total, result.settings.tolerance) * budget.distance:
            return False
    # The surrogate's error alone may decide on which side of the tolerance the true error lies.
    return not result.rows_rejected and not any(
        budget.distance - budget.surrogate <= tolerance < budget.distance + budget.surrogate
        for budget in map(result.budget, result.norms.asked)
    )

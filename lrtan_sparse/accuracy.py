"""How accurate the surrogate is to be, which a run revises as it learns what it needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.method import AIM, Method
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.progress import log
from lrtan_sparse.reduction import USUAL_ROUNDING, Reduction
from lrtan_sparse.surrogates.surrogate import Snapshot

TRUSTED = 0.1  # the surrogate's error may be this share of the reduced model's
_TRUSTED_FAR_WITHIN = 0.2  # the same in a norm whose error is far within the tolerance
_MOST_OFF_AIM = 2.5  # by its own estimate, a surrogate may miss its aim by this factor
_LEAST_STEP = 30  # a surrogate that true solves contradict is tightened by at least this factor
FIRST_GUESS = 1e-3  # of the reduced model's error, where only `order` is set


@dataclass
class Target:
    aim: float  # the surrogate's error, as a share of the reduced model's
    accuracy: float
    tolerance: float | None
    reserved: float = 0.0  # the part of the tolerance that no surrogate can win back
    _stubborn: float = np.inf  # the error that the last tightening set out to lower

    @classmethod
    def of(cls, checkpoint: Checkpoint, method: Method) -> "Target":
        """Where a run with these settings had got to, or else a first guess."""
        tolerance = method.settings.tolerance
        target = cls(method.aim, method.aim * (tolerance or FIRST_GUESS), tolerance)
        request = method.settings.model_dump_json(exclude_defaults=True)
        saved = checkpoint.follow(
            "target", lambda: {"request": request, "accuracy": target.accuracy}
        )
        if saved and saved["request"] == request:
            target.accuracy = saved["accuracy"]
        return target

    def needed(self, norms: Norms, error: float, h2_error: float = np.inf) -> float:
        """The surrogate's accuracy for a reduced model with these errors."""
        needed = min(self.aim * min(error, h2_error), AIM * error / norms.amplification)
        return needed * _trusted(error, self.tolerance) / TRUSTED

    def is_too_coarse(self, snapshot: Snapshot[Any], needed: float) -> bool:
        return not snapshot.is_final and snapshot.error > _MOST_OFF_AIM * needed

    def revise(self, result: Reduction) -> bool:
        """Learn from a checked result. Returns whether another attempt promises a better one."""
        if self.reserved:
            return False
        snapshot, settings = result.snapshot, result.settings
        error, found = result.asked.distance, result.asked.surrogate
        # Where tightening did not help, rounding is the cause, and the figure says so.
        if not (snapshot.is_final or _is_trustworthy(result) or found > self._stubborn / 2):
            log.info("The surrogate fell short of the true solves, so it is tightened")
            self.accuracy = snapshot.error * min(1 / _LEAST_STEP, self.aim * error / found)
            may_be_rounding = min(found, snapshot.error / found) < USUAL_ROUNDING
            self._stubborn = found if may_be_rounding else np.inf
            return True
        for figure in map(result.figure, result.norms.asked):
            is_near = max(figure.uncertainty, figure.distance) < (settings.tolerance or 0)
            if is_near and figure.total > (settings.tolerance or 0):
                self.reserved = max(self.reserved, figure.uncertainty)
        if not (self.reserved and result.order < (settings.order or np.inf)):
            return False
        log.info("The surrogate's own error is to stay, so more points make up for it")
        return True


def _trusted(error: float, tolerance: float | None) -> float:
    """The share of a reduced model's error that the surrogate's may be."""
    return _TRUSTED_FAR_WITHIN if 2 * error < (tolerance or 0) else TRUSTED


def _is_trustworthy(result: Reduction) -> bool:
    tolerance = result.settings.tolerance or np.inf
    for figure in map(result.figure, {"h2", *result.norms.asked}):
        if figure.surrogate > _trusted(figure.total, result.settings.tolerance) * figure.distance:
            return False
    # The surrogate's error alone may decide on which side of the tolerance the true error lies.
    return not result.rows_spoilt and not any(
        figure.distance - figure.surrogate <= tolerance < figure.distance + figure.surrogate
        for figure in map(result.figure, result.norms.asked)
    )

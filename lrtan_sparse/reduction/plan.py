"""All that is decided on the surrogate alone: the points, the order, and when to stop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from lrtan_sparse.gramian.factor import Factor
from lrtan_sparse.gramian.surrogate import balanced, tail_norms
from lrtan_sparse.linalg.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log
from lrtan_sparse.reduction.greedy import greedy
from lrtan_sparse.reduction.points import Point
from lrtan_sparse.reduction.rank import RankRule
from lrtan_sparse.reduction.refine import Refined, refine, smallest
from lrtan_sparse.reduction.selection import SELECTIONS, Search
from lrtan_sparse.settings import ReductionSettings

EXACT = 1e-12  # a relative error that is only rounding


class _Fit(Protocol):
    @property
    def model(self) -> StateSpace: ...
    @property
    def points(self) -> tuple[Point, ...]: ...
    @property
    def gamma(self) -> float: ...
    @property
    def error(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Stage:
    """A model of the stable part that the run passed through."""

    model: StateSpace
    points: tuple[Point, ...]
    gamma: float
    error: float  # the H2 distance from the surrogate, relative to the model's norm

    @classmethod
    def of(cls, fit: _Fit, norm: float) -> "Stage":
        return cls(fit.model, fit.points, fit.gamma, fit.error / norm)


@dataclass(frozen=True, eq=False)
class Planner:
    factor: Factor
    settings: ReductionSettings
    D: Array
    revisit: float

    @cached_property
    def _balanced(self) -> StateSpace:
        negligible = max(min(self.factor.error, 1e-3) / 10, min(EXACT, self._tolerance or 1) / 10)
        return balanced(self.factor.surrogate, negligible * self.factor.norm)

    @property
    def compact(self) -> StateSpace:
        """The surrogate without the states that are below its own error."""
        return self._balanced.schur

    @property
    def _tolerance(self) -> float:
        return self.settings.tolerance or 0.0

    @property
    def _order(self) -> int:
        """The most states that the stable part may have."""
        if self.settings.order is None:
            return self.compact.order
        return min(self.settings.order - self.factor.unstable.order, self._balanced.order)

    @property
    def _goal(self) -> float:
        """Where to stop, with room for the surrogate's error and for what exact rows change."""
        if not self._tolerance:
            return EXACT * self.factor.norm
        return max(self._tolerance - 3 * self.factor.error, self._tolerance / 2) * self.factor.norm

    def forecast(self) -> float:
        """About the relative error that the plan will have, from balanced truncation's."""
        errors = tail_norms(self._balanced.C)
        return float(
            max(errors[min(self._order, len(errors) - 1)] / self.factor.norm, self._tolerance)
        )

    def stages(self) -> tuple[Stage, ...]:
        """The models from order 0 up to the final one."""
        norm, settings = self.factor.norm, self.settings
        search = Search(self.compact, settings, self.factor.spectrum, self.revisit)
        select, set_rank = SELECTIONS[settings.selection](search), RankRule(settings, self.D)
        stages = []
        for current in greedy(self.compact, select, set_rank, self._order):
            stages.append(Stage.of(current, norm))
            log.debug("Points: order %d, error %.1e", current.order, stages[-1].error)
            if current.error <= max(self._goal, min(EXACT, self._tolerance / 2) * norm):
                break
        while not stages[-1].model.is_stable:  # only rounding can put a pole on the axis here
            stages.pop()
        if settings.refine and (best := self._refined(stages)):
            stages = [stage for stage in stages if stage.model.order < best.order]
            stages.append(Stage.of(best, norm))
        return tuple(stages)

    def _refined(self, stages: Sequence[Stage]) -> Refined | None:
        """The refined model, unless the last stage is as good."""

        @cache
        def refined_at(order: int) -> Refined | None:
            # Each start finds a local optimum, so try both the greedy and the balanced one.
            starts = [stage.model for stage in stages if order - 1 <= stage.model.order <= order]
            found = [
                refine(self.compact, start)
                for start in [self._balanced.leading(order), *starts[-1:]]
                if start.order
            ]
            best = min(filter(None, found), key=lambda fit: fit.error, default=None)
            log.debug("Refining: order %d", order)
            return best

        last, norm = stages[-1], self.factor.norm
        met = last.error * norm <= self._goal
        order = last.model.order if met else self._order
        if order == 0 or (met and not self._tolerance):
            return None
        best = None
        if self._tolerance:
            truncation = int(np.argmax(tail_norms(self._balanced.C) <= self._goal))
            best = smallest(refined_at, max(1, min(order, truncation)), self._goal)
        best = best or refined_at(order)
        better = best and (best.error <= self._goal or best.error < last.error * norm)
        return best if better else None

"""How the greedy loop sees a surrogate in a norm of single channels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np

from lrtan_sparse.dense.band_model import BandModel, squared_norms
from lrtan_sparse.dense.dominance import by_dominance
from lrtan_sparse.dense.input_normal import balanced
from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.scaling import PortScales
from lrtan_sparse.dense.statespace import StateSpace, lightly_damped
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norm import EXACT
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.norms.peak import PeakNorm
from lrtan_sparse.reductors.interpolant import Growing
from lrtan_sparse.reductors.leaps import leap, leap_length
from lrtan_sparse.reductors.rank import WEIGHINGS, RankRule, Weighing
from lrtan_sparse.reductors.reductor import Stage
from lrtan_sparse.reductors.selection import SELECTIONS, Search, Selection
from lrtan_sparse.reductors.view import View
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.surrogates.surrogate import Snapshot

_FEW_CHANNELS = 64  # with more, a step is too dear to try it in several directions
_FEW_STATES = 150  # with more, or with many channels, a step adds several points
_NEGLIGIBLE = 1e-2  # of the goal: the surrogate's states that add less than this are left out


@dataclass(eq=False)
class ChannelView(View):
    """As a norm of single channels has it: with the ports scaled, so that each channel counts."""

    _by_h2: bool = False  # whether the H2 error was the larger one in the last stage
    _missed: list[float] = field(default_factory=list)  # its worst frequency, if off the grid
    _way: list[tuple[int, float]] = field(default_factory=list)  # each stage's order and error

    @property
    def scales(self) -> PortScales:
        return self.norms.channels.scales

    @property
    def norm(self) -> PeakNorm:
        assert self.norms.channel_norm is not None
        return self.norms.channel_norm

    @cached_property
    def surrogate(self) -> Any:
        model, scales = self.snapshot.model, self.scales
        omega, _, sizes = self.norm.grid
        sizes = sizes * scales.factors
        if isinstance(model, BandModel):
            # Each decade counts alike, and each frequency by the size that its errors may have.
            levels = np.exp(np.log(sizes).mean(axis=(1, 2)))
            poles = model.poles[model.poles != 0]  # one that no port reaches can lie at 0
            spans = abs(omega) + abs(poles).min(initial=model.band[1])
            return model.scaled(scales, (omega, 1 / (levels**2 * spans)))
        return self.balanced.schur

    @cached_property
    def balanced(self) -> StateSpace:
        scales, least = self.scales, _NEGLIGIBLE * self.goal
        h2 = self.snapshot.norm * scales.factors.min() if "h2" in self.norms.asked else np.inf
        peak = (self.norm.grid[2] * scales.factors).min()
        return balanced(scales.input_normal(self.snapshot.model), least * h2, least * peak)

    @cached_property
    def orderings(self) -> list[StateSpace]:
        """Forms of the surrogate whose leading states are good models."""
        modal = by_dominance(self.balanced, self.norms.channels.peaks * self.scales.factors)
        return [self.balanced] if modal is None else [self.balanced, modal]

    def up_to_best(self, stages: list[Stage]) -> tuple[Stage, ...]:
        """The largest error does not fall at every step. The H2 tolerance comes first."""
        has_h2, errors = "h2" in self.norms.asked, []
        for stage in stages:
            errors.append((max(stage.h2_error, self.goal) if has_h2 else 0, stage.error))
        return tuple(stages[: 1 + errors.index(min(errors))])

    def _rules(self, **search: Any) -> tuple[Selection, list[RankRule]]:
        settings, (omega, values, _) = self.settings, self.norm.grid
        factors = self.scales.factors
        search |= {"resolving": omega, "known": values * factors, "scores": self._scores}
        rules = Search(self.surrogate, settings, self.snapshot.spectrum, **search)
        select = SELECTIONS[settings.selection](rules)
        ways = list(WEIGHINGS.values())[: None if factors.size <= _FEW_CHANNELS else 1]
        D = self.snapshot.D * factors
        set_rank = [RankRule(settings, D, partial(self._weighed, way)) for way in ways]
        if settings.limits_points:
            return select, set_rank
        arrange = _peaks_first if self._rivals > 1 else list
        return lambda current: chain(self._missed, arrange(select(current))), set_rank

    @cached_property
    def _rivals(self) -> int:
        """Among resonances, the step at the highest peak often brings a sharp pole of its own."""
        is_cheap = self.scales.factors.size <= _FEW_CHANNELS and "h2" not in self.norms.asked
        return 2 if is_cheap and lightly_damped(self.surrogate.poles).any() else 1

    def _misfit(self, fit: Growing) -> float:
        """The sum of squares shows progress where the largest error alone does not."""
        return 0.0 if self._by_h2 else float(np.linalg.norm(self._on_grid(fit.model)))

    @cached_property
    def _misses(self) -> Callable[[StateSpace], Array]:
        """Of a scaled model on the grid, in the user's units. A step asks for them repeatedly."""
        (omega, values, _), undo = self.norm.grid, self.scales.undo
        kept = len(WEIGHINGS) if self.scales.factors.size <= _FEW_CHANNELS else 1
        return lru_cache(kept)(lambda model: values - sampled(undo(model), 1j * omega))

    def _on_grid(self, model: StateSpace) -> Array:
        return abs(self._misses(model)) / self.norm.grid[2]

    def _leap(self, rule: RankRule, current: Growing, room: int) -> Growing:
        factors, (omega, values, _) = self.scales.factors, self.norm.grid
        if self.settings.limits_points or not self._way:
            return current
        if factors.size <= _FEW_CHANNELS and current.order < _FEW_STATES:
            return current
        orders, errors = zip(*self._way, strict=True)
        states = min(leap_length(orders, errors, self.goal, min(factors.shape)), room)
        return leap(current, rule, omega, self._scores(current.model, omega, values), states)

    def _scores(self, model: StateSpace, omega: Array, values: Array) -> Array:
        factors = self.scales.factors
        if omega is self.norm.grid[0]:
            errors, sizes = self._misses(model), self.norm.grid[2]
        else:
            errors = (values - sampled(model, 1j * omega)) / factors
            sizes = self.norm.sizes(omega, values / factors)
        if self._by_h2:
            return np.sqrt(squared_norms(errors) * abs(omega))
        return (abs(errors) / sizes).max(axis=(1, 2))

    def _weighed(self, way: Weighing, omega: float, error: Array) -> Array:
        at, scales = np.array([omega]), self.scales
        if self._by_h2:
            return error / scales.inputs
        sizes = self.norm.sizes(at, self.norms.channels.response(at))[0] * scales.factors
        return way(error, sizes.max() / sizes)

    def stage(self, model: StateSpace, points: Iterable[Point], gamma: float) -> Stage:
        scales, has_h2 = self.scales, "h2" in self.norms.asked
        scaled, model = model, self.settled(plain := scales.undo(model))
        errors = self._on_grid(scaled) if model is plain else self.norm.on_grid(model)
        h2_error, error = self.norms.h2.distance(model), float(errors.max())
        self._missed = []
        if max(error, h2_error * has_h2) <= self.goal:
            worst = self.norm.worst(model)[0]
            error, self._missed = worst.error, [worst.frequency]
        self._by_h2 = has_h2 and error < h2_error < np.inf
        points = (replace(p, directions=scales.outputs[:, None] * p.directions) for p in points)
        error = max(error, h2_error) if has_h2 else error
        self._way.append((model.order, max(error, EXACT)))
        return Stage(model, tuple(points), gamma * self._gamma_unit, error, h2_error, scales)

    @cached_property
    def _gamma_unit(self) -> float:
        """It makes γ start at the squared H2 norm in the user's units, as it does in that norm."""
        if isinstance(model := self.surrogate, BandModel):
            return (self.snapshot.model.norm / model.norm) ** 2
        return float(np.linalg.norm(self.snapshot.model.C) / (np.linalg.norm(model.C) or 1.0)) ** 2


def _peaks_first(ranked: Iterable[float]) -> list[float]:
    """Frequencies by falling error, with those first that rank above both their neighbours."""
    omega = np.array(list(ranked))
    ranks = np.argsort(omega, kind="stable")
    padded = np.r_[len(omega), ranks, len(omega)]
    peaks = ranks[(ranks < padded[:-2]) & (ranks < padded[2:])]
    return omega[np.argsort(~np.isin(np.arange(len(omega)), peaks), kind="stable")].tolist()


def view_of(
    settings: ReductionSettings, snapshot: Snapshot[Any], norms: Norms, goal: float
) -> View:
    return (View if norms.channel_norm is None else ChannelView)(settings, snapshot, norms, goal)

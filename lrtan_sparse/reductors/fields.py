"""A Galerkin projection whose tolerance holds for the fields as well as for the outputs.

It is the greedy reduced basis method: each step adds what the model misses at its worst frequency.
The steps look only at hot spots, and a sweep over all nodes finds further ones until none is left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense import dissipative
from lrtan_sparse.dense.orthogonal import widened
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.scaling import PortScales
from lrtan_sparse.dense.structured import Structured
from lrtan_sparse.entries import WorstField
from lrtan_sparse.errors import GaveUp, no_structure
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.progress import log
from lrtan_sparse.reductors.channel_objective import ChannelObjective
from lrtan_sparse.reductors.fit import Iterate
from lrtan_sparse.reductors.galerkin import Galerkin
from lrtan_sparse.reductors.objective import Objective
from lrtan_sparse.surrogates.field import Errors, FieldNorm, FieldSurrogate, Values

# Of the tolerance: the most that the last round of the surrogate may change a field.
_SURROGATE_SHARE = 0.1
# Of the tolerance: what is kept back for peaks of the error between the sampled frequencies.
_BETWEEN_SAMPLES = 0.1
# The surrogate's accuracy where only an order is given.
_WITHOUT_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class FieldFit:
    iterates: tuple[Iterate, ...]
    W: Array  # the columns of the projection, as combinations of the surrogate's basis
    lifting: Array  # the same for each state of the last iterate
    error: float  # of the fields at the hot spots


def held_in_fields(
    surrogate: FieldSurrogate, norms: Norms, uncertainty: float
) -> tuple[FieldFit, WorstField]:
    """`uncertainty` is that of the outputs' surrogate. Collective."""
    ranks, tolerance = surrogate.ranks, norms.settings.tolerance or 0.0
    surrogate.tighten(_SURROGATE_SHARE * tolerance or _WITHOUT_TOLERANCE)
    if not norms.settings.error_band:  # a band is then the fields' alone, and limits no point
        norms = replace(norms, settings=norms.settings.model_copy(update={"band": None}))
    goal = max(tolerance - 2 * uncertainty, tolerance / 2) or tuning.EXACT
    field_goal = (1 - _SURROGATE_SHARE - _BETWEEN_SAMPLES) * tolerance or tuning.EXACT
    greedy, hot_spots = _Greedy(surrogate.norm, norms, goal, field_goal), surrogate.hot_spots
    while True:
        fit = ranks.on_root(partial(greedy.run, surrogate.at(hot_spots)))
        found = surrogate.errors_of(fit.W)
        log.debug("Fields: order %d, error %.1e", fit.iterates[-1].order, found.error)
        more = [np.union1d(*pair) for pair in zip(hot_spots, found.hot_spots, strict=True)]
        is_all = ranks.all(sum(map(len, more)) == sum(map(len, hot_spots)))
        if is_all or found.error <= (1 + _BETWEEN_SAMPLES / 2) * max(fit.error, field_goal):
            break
        hot_spots = more
    field, k, j = found.worst
    name, error = surrogate.values[field].field.name, found.error + surrogate.error
    log.info("Fields: order %d, error %.2e in the %s", fit.iterates[-1].order, error, name)
    return fit, WorstField(error, name, j, float(found.omega[k]))


class _Greedy:
    """Dense work, done by one rank. `goal` is that of the outputs."""

    def __init__(self, norm: FieldNorm, norms: Norms, goal: float, field_goal: float) -> None:
        self.norm, self.norms, self.goal, self.field_goal = norm, norms, goal, field_goal
        self._reached: tuple[Objective, Galerkin, Array, list[Iterate]] | None = None

    def run(self, hot_spots: list[Values]) -> FieldFit:
        """It goes on from the last run, unless `order` leaves no room to mend that one."""
        limit = self.norms.settings.order
        objective, fit, T, iterates = self._reached or self._start()
        inverse = la.inv(T)
        while True:
            found = self.norm.errors(hot_spots, self.norm.samples(T @ fit.W))
            steps: list[Callable[[], Any]] = []
            if found.error > self.field_goal:
                steps.append(partial(_field_step, fit, found, hot_spots, inverse))
            # The vectors of the fields serve the outputs too, so they go first where all will fit.
            if limit or not steps:
                iterates = _ending_with(iterates, last := objective.measured(fit))
                if last.error > self.goal and not objective.has_stagnated(iterates):
                    steps.insert(found.error > last.error, partial(objective.next_fit, fit))
            offers = filter(None, (step() for step in steps))
            larger = next((x for x in offers if fit.order < x.order <= objective.most), None)
            if larger is None:
                break
            fit = larger
        # The outputs may now lie closer to their surrogate than that does to the truth. Such a
        # distance says nothing, and the checks would work hard to resolve it.
        last, least = objective.measured(fit), float(self.norms.surrogate.error)
        error, h2_error = (
            max(last.error, self.norms.amplification * least),
            max(last.h2_error, least),
        )
        last = replace(last, error=error, h2_error=h2_error, steps=(*last.steps, "fields"))
        iterates = _ending_with(iterates, last)
        self._reached = None if limit else (objective, fit, T, iterates)
        return FieldFit(tuple(iterates), T @ fit.W, _lifting(fit, T), found.error)

    def _start(self) -> tuple[Objective, Galerkin, Array, list[Iterate]]:
        """The first fit, and the combinations of the basis that its source has as unknowns."""
        whole, norms = self.norm.whole.model, self.norms
        limit = norms.settings.order
        most = limit - norms.surrogate.kept.order if limit else whole.degree * whole.size
        objective = (ChannelObjective if norms.channel_norm else Objective)(norms, self.goal, most)
        ports = whole.outputs.shape[1]
        # Further outputs that read each unknown follow it through all changes of coordinates.
        readers = np.eye(len(whole.outputs), 1)[..., None] * np.eye(whole.size)
        whole = replace(whole, outputs=np.concatenate([whole.outputs, readers], axis=1))
        if whole.degree == 1 and not norms.surrogate.band:
            moduli = abs(self.norm.whole.poles)
            rate = np.sqrt(moduli.min()) * np.sqrt(moduli.max())
            whole = dissipative.conditioned(whole, rate, np.inf, np.zeros(whole.B.shape[1]))
        fit = Galerkin.of(norms, objective.scales, self.goal, whole)
        if isinstance(fit, GaveUp):
            raise no_structure(fit.reason)
        outputs, readers = np.split(fit.source.whole.outputs, [ports], axis=1)
        whole = replace(fit.source.whole, outputs=outputs, D=norms.surrogate.D)
        fit = replace(fit, source=replace(fit.source, whole=whole))
        if norms.settings.keeps_steady_state:
            static = whole.solutions(fit.source.point(0j), np.eye(whole.B.shape[1]), left=False)
            point = Point(0j, np.eye(ports))
            larger = replace(fit, W=widened(fit.W, static.real), points=(point,))
            fit = larger if larger.order <= objective.most else fit
        return objective, fit, readers[0], []


def _ending_with(iterates: list[Iterate], last: Iterate) -> list[Iterate]:
    return [*(one for one in iterates if one.order < last.order), last]


def _field_step(fit: Galerkin, found: Errors, hot_spots: list[Values], inverse: Array) -> Galerkin:
    """With the error of the worst case, at the moment in its cycle when it is largest."""
    field, k, j = found.worst
    missed = found.missed[k, :, j]
    values = hot_spots[field].block @ missed
    worst = values[la.norm(values, axis=1).argmax()]
    turned = inverse @ (missed * np.exp(-0.5j * np.angle(worst @ worst)))
    W = widened(fit.W, turned.real[:, None])
    return replace(fit, W=W if W.size > fit.W.size else widened(W, turned.imag[:, None]))


def _lifting(fit: Galerkin, T: Array) -> Array:
    """It is the C of the same fit with those combinations as its outputs."""
    whole: Structured = fit.source.whole
    readers = np.eye(whole.degree, 1)[..., None] * T
    scales = PortScales(np.ones(len(T)), np.ones(whole.B.shape[1]))
    source = replace(fit.source, whole=replace(whole, outputs=readers, D=None), scales=scales)
    return replace(fit, source=source).model.C

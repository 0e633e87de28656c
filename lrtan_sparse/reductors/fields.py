"""A Galerkin projection whose tolerance holds for the fields as well as for the outputs.

It is the greedy reduced basis method: each step adds what the model misses at its worst frequency.
The steps look only at hot spots, and a sweep over all nodes finds further ones until none is left.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense import dissipative
from lrtan_sparse.dense.orthogonal import widened
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.scaling import PortScales
from lrtan_sparse.dense.structured import Structured
from lrtan_sparse.errors import GaveUp, no_structure
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.progress import log
from lrtan_sparse.record import WorstField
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


def held_in_fields(
    surrogate: FieldSurrogate, norms: Norms, uncertainty: float
) -> tuple[FieldFit, WorstField]:
    """`uncertainty` is that of the outputs' surrogate. Collective."""
    ranks, tolerance = surrogate.ranks, norms.settings.tolerance or 0.0
    accuracy = _SURROGATE_SHARE * tolerance or _WITHOUT_TOLERANCE
    surrogate.tighten(accuracy)
    goal = max(tolerance - 2 * uncertainty, tolerance / 2) or tuning.EXACT
    field_goal = (1 - _SURROGATE_SHARE - _BETWEEN_SAMPLES) * tolerance or tuning.EXACT
    hot_spots = surrogate.errors_of(np.eye(surrogate.V.shape[1], surrogate.rigid)).hot_spots
    while True:
        known = surrogate.at(hot_spots)
        greedy = _Greedy(surrogate.norm, known, norms, goal, field_goal)
        fit = ranks.on_root(greedy.run)
        found = surrogate.errors_of(fit.W)
        log.debug("Fields: order %d, error %.1e", fit.iterates[-1].order, found.error)
        more = [np.union1d(*pair) for pair in zip(hot_spots, found.hot_spots, strict=True)]
        is_all = ranks.all(sum(map(len, more)) == sum(map(len, hot_spots)))
        seen = ranks.on_root(lambda: greedy.errors(fit.W).error)  # noqa: B023
        if is_all or found.error <= (1 + _BETWEEN_SAMPLES / 2) * max(seen, field_goal):
            break
        hot_spots = more
    field, k, j = found.worst
    name, error = surrogate.values[field].field.name, found.error + surrogate.error
    log.info("Fields: order %d, error %.2e in %s", fit.iterates[-1].order, error, name)
    return fit, WorstField(error, name, j, float(found.omega[k]))


@dataclass(frozen=True, eq=False)
class _Greedy:
    """Dense work, done by one rank."""

    norm: FieldNorm
    hot_spots: list[Values]
    norms: Norms
    goal: float  # of the outputs
    field_goal: float

    def errors(self, W: Array) -> Errors:
        return self.norm.errors(self.hot_spots, self.norm.samples(W))

    def run(self) -> FieldFit:
        norms, settings = self.norms, self.norms.settings
        most = (settings.order or 2 * self.norm.whole.model.size) - norms.surrogate.kept.order
        objective = (ChannelObjective if norms.channel_norm else Objective)(norms, self.goal, most)
        fit, T = self._start(objective)
        inverse, iterates = la.inv(T), list[Iterate]()
        while True:
            found, larger = self.errors(T @ fit.W), None
            # The vectors of the fields serve the outputs too, so they go first where all will fit.
            if settings.order or found.error <= self.field_goal:
                iterates = [*(x for x in iterates if x.order < fit.order), objective.measured(fit)]
            rival = iterates[-1].error if settings.order else 0.0
            steps: list[Any] = [self._field_step] * (found.error > self.field_goal)
            if (
                iterates
                and iterates[-1].error > self.goal
                and not objective.has_stagnated(iterates)
            ):
                steps.insert(found.error > rival, lambda fit, *_: objective.next_fit(fit))
            for step in steps:
                if (larger := step(fit, found, inverse)) and fit.order < larger.order <= most:
                    break
            else:
                break
            fit = larger
        last = objective.measured(fit)
        last = replace(last, steps=(*last.steps, "fields"))
        iterates = [*(one for one in iterates if one.order < last.order), last]
        return FieldFit(tuple(iterates), T @ fit.W, _lifting(fit, T))

    def _start(self, objective: Objective) -> tuple[Galerkin, Array]:
        """The first fit, and the combinations of the basis that its source has as unknowns."""
        whole, norms = self.norm.whole.model, self.norms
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
        return fit, readers[0]

    def _field_step(self, fit: Galerkin, found: Errors, inverse: Array) -> Galerkin:
        """With the error of the worst case, at the moment in its cycle when it is largest."""
        field, k, j = found.worst
        missed = found.missed[k, :, j]
        values = self.hot_spots[field].block @ missed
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

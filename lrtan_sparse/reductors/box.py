"""What the greedy loop brings down with parameters: the largest error in the box of their ranges.

Each step finds the values, the frequency and the channel with the largest error on a training set,
and adds the vector with most of the energy that the basis misses there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.band_model import squared_norms
from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.orthogonal import widened
from lrtan_sparse.dense.parametric import Parametric
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.domain import Values, batch, first_batch
from lrtan_sparse.errors import no_structure, order_too_low
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.norms.summary import ErrorSummary
from lrtan_sparse.parameters import middle_of, named
from lrtan_sparse.record import ErrorsAt, WorstChannel
from lrtan_sparse.reductors.fit import Iterate
from lrtan_sparse.reductors.galerkin import Source
from lrtan_sparse.reductors.greedy import greedy
from lrtan_sparse.surrogates.parametric.estimates import Sample, worst_values
from lrtan_sparse.surrogates.parametric.projection import ParametricProjection


@dataclass(frozen=True, eq=False)
class SampledError:
    """The largest error at some values, in the norms that are asked for."""

    error: float
    h2_error: float
    point: Point  # its frequency, and its direction among the outputs
    is_unstable: bool  # although the surrogate is stable

    @classmethod
    def of(cls, sample: Sample, model: StateSpace, goal: float) -> "SampledError":
        """A resonant model that meets the goal on the grid is searched between its points too."""
        large, norms, outputs = sample.response.model, sample.norms, np.eye(len(sample.D))
        s, is_resonant, found = large.quadrature[0], model.poles.imag.any(), []
        gaps = large.values - sampled(model, s)
        h2_error = float(np.sqrt(large.energies(gaps).sum())) / norms.h2.size
        h2_error = norms.h2.distance(model) if h2_error <= goal and is_resonant else h2_error
        if "h2" in norms.asked:
            k = (squared_norms(gaps) * abs(s)).argmax()
            U = np.linalg.svd(gaps[k])[0][:, :1]
            found.append((h2_error, s[k].imag, U / norms.channels.scales.outputs[:, None]))
        if norm := norms.channel_norm:
            worst = WorstChannel.among(norm.on_grid(model), norm.grid[0])
            worst = norm.errors(model).worst if worst.error <= goal and is_resonant else worst
            found.append((worst.error, worst.frequency, outputs[:, [worst.output]]))
        if sample.settings.keeps_steady_state:
            errors = sample.steady_errors(sampled(model, np.zeros(1, complex))[0]).max(axis=1)
            found.append((sample.steady_weight * errors.max(), 0.0, outputs[:, [errors.argmax()]]))
        error, omega, U = max(found, key=lambda one: one[0])
        is_unstable = sample.is_unstable(model.poles) and not sample.is_unstable(large.poles)
        return cls(float(error), h2_error, Point(complex(0, omega), U), is_unstable)

    @property
    def urgency(self) -> float:
        return max(self.error, 1.0) if self.is_unstable else self.error


@dataclass(frozen=True, eq=False)
class BoxErrors:
    """A reduced model with parameters, and its errors on the training set."""

    model: Parametric
    rows: dict[Values, ErrorsAt]  # the worst first
    summary: ErrorSummary  # the worst of all
    frequencies: dict[Values, list[float]]  # where true solves tell most
    lost_stability: bool  # at values where the surrogate is stable
    lifting: Array  # the columns of the large basis in terms of the reduced states


class BoxObjective:
    """Its fits are orthonormal bases W, in terms of the surrogate's."""

    def __init__(self, surrogate: ParametricProjection, goal: float, most: int) -> None:
        self._whole, self._sample, self.goal = surrogate.model, surrogate.sample, goal
        self._most = min(most // self._whole.constant.degree, self._whole.constant.size)
        # Each error is for the basis as it was when it was found.
        self._errors = dict.fromkeys(first_batch(self._whole.parameters), np.inf)
        self._batches: list[int] = []  # the size of the basis when each further one was added
        self._current: dict[Values, SampledError] = {}  # those for the latest basis
        self._worst: Values = ()

    def _in_modes(self, W: Array) -> tuple[Parametric, Array]:
        """The projection in modal coordinates, and those in terms of the surrogate's."""
        projected = self._whole.congruent(W)
        return projected.congruent(T := projected.modal_coordinates()), W @ T

    def measured(self, W: Array) -> Iterate:
        """Where the goal is met, the training set grows, until a new batch meets it as it is."""
        small, errors, parameters = self._in_modes(W)[0], self._errors, self._whole.parameters
        self._current = current = {}

        def urgency(values: Values) -> float:
            model = small.state_space(values)
            current[values] = SampledError.of(self._sample(values), model, self.goal)
            return current[values].urgency

        while True:
            outdated = [x for x in errors if x not in current]
            self._worst = worst_values(errors, outdated, urgency, self.goal)
            is_met = errors[self._worst] <= self.goal or W.shape[1] >= self._most
            is_last = W.shape[1] in self._batches or len(self._batches) + 1 == tuning.MOST_BATCHES
            if is_last or not is_met:
                break
            self._batches.append(W.shape[1])
            errors |= {x: np.inf for x in batch(parameters, len(self._batches)) if x not in errors}
        h2, middle = max(one.h2_error for one in current.values()), middle_of(parameters)
        scales = self._sample(middle).norms.channels.scales
        model, error = small.state_space(middle), errors[self._worst]
        return Iterate(model, (), h2**2, error, h2, scales, ("galerkin",), True, small.middle)

    def next_fit(self, W: Array) -> Array | None:
        whole, point = self._whole.at(self._worst), self._current[self._worst].point
        source = Source(whole, self._sample(self._worst).norms.channels.scales)
        for U in point.directions, np.eye(len(point.directions)):
            larger = widened(W, source.missed(W, whole.congruent(W), Point(point.value, U)))
            if min(larger.shape[1], self._most) > W.shape[1]:
                return larger[:, : self._most]
        return None

    def has_stagnated(self, iterates: Sequence[Iterate]) -> bool:
        return False

    def errors(self, W: Array) -> BoxErrors:
        """All of them, at all values of the training set."""
        (small, lifting), rows, summaries, frequencies = self._in_modes(W), {}, {}, {}
        sizes, lost_stability = {}, False
        for values in self._errors:
            sample, model = self._sample(values), small.state_space(values)
            norms, low = sample.norms, sample.response.model.band[0]
            steady = {} if low else {0.0: sample.steady_gain}
            summaries[values] = summary = ErrorSummary.of(norms, model, steady)
            errors = {name: one.error for name, one in summary.worst.items()}
            errors["h2"], is_stable = norms.h2.distance(model), not sample.is_unstable(model.poles)
            lost_stability |= not (is_stable or sample.is_unstable(sample.response.model.poles))
            sizes[values] = max(errors[name] for name in norms.asked)
            given = errors["h2"], errors["peak"], errors["pointwise"], errors.get("steady")
            rows[values] = ErrorsAt(named(small.parameters, values), *given, is_stable)
            worst = summary.worst[norms.asked[-1] if norms.channel_norm else "peak"]
            frequencies[values] = list(dict.fromkeys([worst.frequency, low]))
        rows = {values: rows[values] for values in sorted(rows, key=lambda x: -sizes[x])}
        summary = ErrorSummary.worst_of(list(summaries.values()))
        lifting = lifting @ small.displacements
        return BoxErrors(small, rows, summary, frequencies, lost_stability, lifting)


def reduced_over_box(
    surrogate: ParametricProjection, norms: Norms, reserved: float
) -> tuple[tuple[Iterate, ...], BoxErrors]:
    """The models at the middle values with their errors anywhere, and the last one's errors."""
    settings, whole = norms.settings, surrogate.model
    for corner in whole.corners() if settings.keep_structure else ():
        if fault := corner.indefinite_term():
            raise no_structure(fault)
    if (most := settings.order or 2 * whole.constant.size) < 2 * whole.constant.rigid:
        raise order_too_low(most, 2 * whole.constant.rigid)
    room = (settings.tolerance or 0.0) * (1 - tuning.TRUSTED) - reserved
    goal = max(room, norms.amplification * norms.surrogate.error, tuning.EXACT)
    objective = BoxObjective(surrogate, goal, most)
    (*before, last), (*_, W) = greedy(np.eye(whole.constant.size, whole.constant.rigid), objective)
    box = objective.errors(W)
    errors = {name: one.error for name, one in box.summary.worst.items()}
    errors["h2"] = max(row.relative_h2_error for row in box.rows.values())
    last = replace(last, error=max(errors[name] for name in norms.asked), h2_error=errors["h2"])
    return (*before, last), box

"""From the projection to a few shapes that serve all values. Dense work, on one rank.

Each step finds the values, the frequency and the channel with the largest error, and adds the shape
with most of the energy that the basis misses there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lrtan_sparse.dense.band_model import squared_norms
from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.parametric import Parametric
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.parameters import middle_of
from lrtan_sparse.parametric.box import Values
from lrtan_sparse.parametric.sample import Sample
from lrtan_sparse.parametric.worst import worst_values
from lrtan_sparse.progress import log
from lrtan_sparse.record import WorstChannel
from lrtan_sparse.reductors.reductor import Stage
from lrtan_sparse.reductors.shapes import missed_shapes, widened


@dataclass(frozen=True, eq=False)
class Miss:
    """The largest error at some values, in the norms that are asked for."""

    error: float
    h2_error: float
    frequency: float
    direction: Array  # of the outputs, as a column
    is_unstable: bool  # although the projection is stable

    @property
    def urgency(self) -> float:
        return max(self.error, 1.0) if self.is_unstable else self.error


def miss_of(sample: Sample, model: StateSpace, goal: float) -> Miss:
    """A model that rings and meets the goal on the grid is searched between its points too."""
    large, norms, outputs = sample.sweep.model, sample.norms, np.eye(len(sample.D))
    s, rings = large.quadrature[0], model.poles.imag.any()
    gaps = large.values - sampled(model, s)
    h2_error = float(np.sqrt(large.energies(gaps).sum())) / large.norm
    h2_error = norms.h2.distance(model) if h2_error <= goal and rings else h2_error
    found = []
    if "h2" in norms.asked:
        k = (squared_norms(gaps) * abs(s)).argmax()
        U = np.linalg.svd(gaps[k])[0][:, :1]
        found.append((h2_error, s[k].imag, U / norms.channels.scales.outputs[:, None]))
    if norm := norms.channel_norm:
        worst = WorstChannel.among(norm.on_grid(model), norm.grid[0])
        worst = norm.worst(model)[0] if worst.error <= goal and rings else worst
        found.append((worst.error, worst.frequency, outputs[:, [worst.output]]))
    if sample.settings.keeps_steady_state:
        errors = sample.steady_errors(sampled(model, np.zeros(1, complex))[0]).max(axis=1)
        found.append((sample.steady_weight * errors.max(), 0.0, outputs[:, [errors.argmax()]]))
    error, omega, U = max(found, key=lambda one: one[0])
    is_unstable = sample.is_unstable(model.poles) and not sample.is_unstable(large.poles)
    return Miss(float(error), h2_error, float(omega), U, is_unstable)


class Compression:
    def __init__(self, whole: Parametric, sample: Callable[[Values], Sample], most: int) -> None:
        """`most` limits the columns."""
        self._whole, self._sample, self._most = whole, sample, most
        self._errors: dict[Values, float] = {}  # each for the basis as it was then
        self.stages: list[Stage] = []  # the models at the middle, with their errors anywhere
        self._take(np.eye(whole.constant.size, whole.constant.rigid))

    def _take(self, W: Array) -> None:
        self._W, self._projected, self._misses = W, self._whole.congruent(W), dict[Values, Miss]()
        coordinates = self._projected.modal_coordinates()
        self.model, self.shapes = self._projected.congruent(coordinates), W @ coordinates

    def grow(self, candidates: Sequence[Values], goal: float) -> None:
        """Until the goal is met at all of these values, or no shape can be added."""
        middle = middle_of(self._whole.parameters)
        scales = self._sample(middle).norms.channels.scales
        while True:
            values, miss = self._worst(candidates, goal)
            model = self.model.state_space(middle)
            h2_error = max(one.h2_error for one in self._misses.values())
            self.stages = [stage for stage in self.stages if stage.order < model.order]
            self.stages.append(Stage(model, (), h2_error**2, miss.error, h2_error, scales))
            log.debug("Shapes: order %d, error %.1e", model.order, miss.error)
            if miss.urgency <= goal or (W := self._widened(values, miss)) is None:
                return
            self._take(W)

    def _worst(self, candidates: Sequence[Values], goal: float) -> tuple[Values, Miss]:
        def urgency(values: Values) -> float:
            model = self.model.state_space(values)
            self._misses[values] = miss_of(self._sample(values), model, goal)
            return self._misses[values].urgency

        errors = self._errors
        errors |= {values: np.inf for values in candidates if values not in errors}
        outdated = [values for values in errors if values not in self._misses]
        worst = worst_values(errors, outdated, urgency, goal)
        return worst, self._misses[worst]

    def _widened(self, values: Values, miss: Miss) -> Array | None:
        models, before = (self._whole.at(values), self._projected.at(values)), self._W.shape[1]
        scales = self._sample(values).norms.channels.scales
        s, everywhere = complex(0, miss.frequency), np.eye(len(miss.direction))
        for U in miss.direction, everywhere:
            W = widened(self._W, missed_shapes(*models, self._W, s, U, scales))
            if min(W.shape[1], self._most) > before:
                return W[:, : self._most]
        return None

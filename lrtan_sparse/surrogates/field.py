"""A projection that stands in for the large model in its fields, and their errors node by node."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.descriptor import Descriptor
from lrtan_sparse.dense.structured import Structured, congruent, definite_modes, symmetric_part
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, looked_up
from lrtan_sparse.progress import log
from lrtan_sparse.surrogates.projection.residuals import Solution
from lrtan_sparse.surrogates.projection.surrogate import Projection

# Without resonances a field changes little within a tenth of a decade.
_PER_DECADE = 10
# The error of a natural frequency shows most at the peak, and a pointwise one on its flanks.
_AROUND_A_PEAK = np.array([-6, -2, -0.7, 0, 0.7, 2, 6])
# Of the distance to the nearest pole: two samples that are closer than this tell the same.
_FINEST = 0.1
# Of its peak: a field that has died away so far is held against this, as pointwise errors are.
_FLOOR = 1e-6
# A round takes at least so many blocks, since one or two may leave a field as it was by chance.
_LEAST_STEPS = 3
# The frequencies whose residuals are compared before a new shift.
_CANDIDATES = 24
# Numbers in a block of values, which then stays in the cache.
_BLOCK = 2**17


class Field(NamedTuple):
    """One rank's share of the nodes. Errors and sizes are Euclidean norms of their components."""

    name: str
    rows: Any  # sparse, from the unknowns as they were given to each component at each node
    components: int
    sized: int  # so many first components make up its size
    is_strain: bool = False  # whether rigid-body motion leaves it at zero


class Values(NamedTuple):
    """A field at some nodes, for each column of a basis."""

    field: Field
    block: Array  # by node, component and column


class Errors(NamedTuple):
    """Relative ones, by field, frequency and input."""

    omega: Array
    errors: Array
    missed: Array  # the error of the states, by frequency, column and input
    hot_spots: list[Array]  # for each field, the nodes where it or its error is largest somewhere

    @property
    def worst(self) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(self.errors.argmax(), self.errors.shape)))

    @property
    def error(self) -> float:
        return float(self.errors.max())


@dataclass(frozen=True, eq=False)
class Harmonic:
    """The states of a small model at many frequencies, by way of its undamped modes."""

    model: Structured
    shift: float  # of a structure, whose matrices do not hold it

    @cached_property
    def _modal(self) -> tuple[Array, Array, bool]:
        """The modes, the terms in their coordinates, and whether those are diagonal."""
        model = self.model
        if model.degree == 2:
            omega, shapes = model.modes
            damping = congruent(model.terms[1], shapes)
            damping = np.diag(2 * model.ratio * omega) if model.ratio else damping
            terms = np.array([np.eye(model.size), damping, np.diag(omega**2)])
        else:
            found = definite_modes(model.terms[0], -symmetric_part(model.terms[1]))
            shapes = np.eye(model.size) if found is None else found[1]
            terms = congruent(model.terms, shapes)
        roots = np.sqrt(abs(terms.diagonal(axis1=1, axis2=2)))
        is_small = abs(terms) <= tuning.HALF_PRECISION * roots[:, :, None] * roots[:, None]
        return shapes, terms, bool((is_small | np.eye(model.size, dtype=bool)).all())

    @cached_property
    def poles(self) -> Array:
        """One of each pair, with the damping between modes left out. None of a rigid body."""
        terms, k = self._modal[1], self.model.rigid
        if self.model.degree == 1:
            poles = np.linalg.eigvals(np.linalg.solve(*terms)) + 0j
            return poles[(poles != 0) & (poles.imag >= 0)]
        half, squares = terms[1].diagonal()[k:] / 2, terms[2].diagonal()[k:]
        return -squares / (half + np.sqrt(half**2 - squares + 0j)) - self.shift

    @cached_property
    def _coupled(self) -> Descriptor:
        """Where flow or dampers couple the modes, its Schur form serves all frequencies."""
        moduli = abs(self.poles) if len(self.poles) else np.ones(1)
        centre = np.sqrt(moduli.min()) * np.sqrt(moduli.max())
        return Descriptor.of_terms(self.model, centre, self.shift)

    def states(self, omega: Array) -> Array:
        """By frequency, unknown and input."""
        (shapes, terms, is_diagonal), model = self._modal, self.model
        if not is_diagonal:
            unknowns = np.eye(model.size, model.degree * model.size)
            return self._coupled.response(1j * omega, unknowns)
        weights = model.weights(1j * omega + self.shift).T
        diagonals = weights @ terms.diagonal(axis1=1, axis2=2)
        return _times(shapes, shapes.T @ model.B / diagonals[..., None])


def _times(T: Array, states: Array) -> Array:
    """A real T times the states of each frequency, in one real product."""
    count, size, inputs = states.shape
    flat = np.ascontiguousarray(states.transpose(1, 0, 2), complex).reshape(size, count * inputs)
    return (T @ flat.view(float)).view(complex).reshape(len(T), count, inputs).transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class FieldNorm:
    """The largest error at any node, over the field's largest value for the same input.

    In a band that value is taken at each frequency, and otherwise at the peak over all of them.
    """

    whole: Harmonic
    band: tuple[float, float] | None

    def frequencies(self, other: Harmonic) -> Array:
        """Enough to find the largest difference between the two."""
        own, poles = abs(self.whole.poles), np.r_[self.whole.poles, other.poles]
        slowest = own.min() if len(own) else (self.band or (0, 1))[1]
        low, high = self.band or (0.0, 10 * own.max(initial=slowest))
        if self.whole.model.rigid:
            low = max(low, tuning.BESIDE_ZERO * min(slowest, high))
        start = max(low, min(slowest, high) / 30)
        grid: list[Any] = [
            [low],
            np.geomspace(start, high, 2 + int(_PER_DECADE * np.log10(high / start))),
        ]
        peaks = poles[abs(poles.imag) > abs(poles.real)]
        heights = np.sort(abs(peaks.imag))
        grid += [(abs(peaks.imag) + np.outer(_AROUND_A_PEAK, peaks.real)).ravel()]
        grid += [(heights[1:] + heights[:-1]) / 2]
        omega: Array = np.unique(np.concatenate(grid))
        omega = omega[(low <= omega) & (omega <= high)]
        # The two models share most of their poles, and each needs sampling only once.
        distances = abs(1j * omega[:, None] - peaks.real - 1j * abs(peaks.imag))
        gaps, kept = _FINEST * np.minimum(distances.min(axis=1, initial=high), omega), [low]
        for frequency, gap in zip(omega, gaps, strict=True):
            if frequency - kept[-1] > gap:
                kept.append(frequency)
        return np.union1d(kept, [high])

    def samples(self, W: Array) -> tuple[Array, Array, Array, Array]:
        """Frequencies, the states, their elastic part, and what a projection on W misses."""
        whole, model = self.whole, self.whole.model
        if W.shape[1]:
            small = replace(whole, model=model.congruent(W))
            omega = self.frequencies(small)
            reduced: Array = _times(W, small.states(omega))
        else:
            omega, reduced = self.frequencies(whole), np.zeros(1)
        x, M, k = whole.states(omega), model.terms[0], model.rigid
        elastic = x.copy()
        elastic[:, :k] = _times(-np.linalg.solve(M[:k, :k], M[:k, k:]), x[:, k:])
        # A load such as gravity moves a free body without any strain.
        elastic *= abs(elastic[-1]).max(axis=0) > tuning.NEW * abs(x[-1]).max(axis=0)
        return omega, x, elastic, (x - reduced) * elastic.any(axis=(0, 1))

    def errors(
        self,
        fields: Sequence[Values],
        samples: tuple[Array, Array, Array, Array],
        largest: Callable[[Array], Array] = np.asarray,
    ) -> Errors:
        """`largest` turns this rank's maxima into those of all ranks."""
        (omega, x, elastic, missed), errors, hot_spots = samples, [], []
        has_rigid = self.whole.model.rigid > 0
        for field, block in fields:
            parts = [(block, missed, False), (block[:, : field.sized], elastic, True)]
            parts += [(block[:, : field.sized], x, True)] * (has_rigid and not field.is_strain)
            own, nodes = map(np.array, zip(*(_maxima(*part) for part in parts), strict=True))
            error, *sizes = whole = largest(own)
            floor = sizes[0].max(axis=0) * (_FLOOR if self.band else 1.0)
            size = np.maximum(sizes[-1], floor)
            errors.append(error / np.where(size > 0, size, np.inf))
            hot_spots.append(np.unique(nodes[(own == whole) & (own > 0)]))
        return Errors(omega, np.array(errors), missed, hot_spots)


def _maxima(block: Array, states: Array, in_a_cycle: bool) -> tuple[Array, Array]:
    """By frequency and input: the largest norm at any node, and that node.

    The norm of a complex amplitude is at least the largest that it reaches `in_a_cycle`.
    """
    (count, columns, inputs), components = states.shape, block.shape[1]
    X = states.transpose(1, 0, 2).reshape(columns, -1)
    sizes = np.maximum(abs(X).max(axis=0, initial=0), tuning.TINY)
    X = np.hstack([X.real / sizes, X.imag / sizes])
    best, where = np.zeros(count * inputs), np.zeros(count * inputs, int)
    step = max(_BLOCK // (components * X.shape[1]), 16)
    for start in range(0, len(block), step):
        values = block[start : start + step].reshape(-1, columns) @ X
        real, imag = np.split(values.reshape(-1, components, X.shape[1]), 2, axis=2)
        a, b = np.einsum("ncf,ncf->nf", real, real), np.einsum("ncf,ncf->nf", imag, imag)
        squares = a + b
        if in_a_cycle and components > 1:
            mixed = np.einsum("ncf,ncf->nf", real, imag)
            squares = (squares + np.sqrt((a - b) ** 2 + 4 * mixed**2)) / 2
        here = squares.max(axis=0)
        where[here > best] = start + squares[:, here > best].argmax(axis=0)
        best = np.maximum(best, here)
    return (sizes * np.sqrt(best)).reshape(count, inputs), where.reshape(count, inputs)


class FieldSurrogate:
    """The Krylov space of the outputs, grown by the inputs' residuals. Collective throughout.

    An output's error is the product of two residuals, but a field's is only that of the input. So
    a space that serves the outputs has about half of the digits in the fields.
    """

    def __init__(
        self,
        surrogate: Projection,
        fields: Sequence[Field],
        as_given: Callable[[Array], Array],
        band: tuple[float, float] | None,
    ) -> None:
        """`as_given` turns the rows of a basis into those of the unknowns that the fields take."""
        self._system, self._space = surrogate._system, copy.copy(surrogate._space)
        self._space.keep_to(left=False)
        self.ranks, self._as_given, self._band = self._system.ranks, as_given, band
        # Only ratios count, and the squares of squares must stay in range in any units.
        sizes = self.ranks.max([abs(one.rows.data).max(initial=0) for one in fields])
        fields = [x._replace(rows=x.rows / size) for x, size in zip(fields, sizes, strict=True)]
        self.values = [
            Values(one, np.zeros((one.rows.shape[0] // one.components, one.components, 0)))
            for one in fields
        ]
        self.error = np.inf  # the change of the fields in the last round
        self._take_new_columns()
        self._latest: Errors | None = None

    @property
    def V(self) -> Array:
        return self._space.basis.V[:, : self.norm.whole.model.size]

    @property
    def hot_spots(self) -> list[Array]:
        """For each field, this rank's nodes where it is largest or slowest to converge."""
        model = self.norm.whole.model
        return (self._latest or self.errors_of(np.eye(model.size, model.rigid))).hot_spots

    def _take_new_columns(self) -> None:
        basis, pencil = self._space.basis, self._system.pencil
        shift = pencil.weights(0j)[1].real if pencil.degree == 2 else 0.0
        self.norm = FieldNorm(Harmonic(basis.projected.structured, shift), self._band)
        X = self._as_given(basis.V[:, self.values[0].block.shape[2] :])
        layout = Layout.of(self.ranks, len(X))
        for k, (field, old) in enumerate(self.values):
            needed = np.unique(field.rows.indices)
            new = field.rows[:, needed] @ looked_up(layout, X, needed)
            new = new.reshape(len(old), field.components, X.shape[1])
            self.values[k] = Values(field, np.concatenate([old, new], axis=2))

    def errors_of(self, W: Array) -> Errors:
        """Those of the projection on some combinations of the basis, at all nodes."""
        samples = self.ranks.on_root(lambda: self.norm.samples(W))
        return self.norm.errors(self.values, samples, self.ranks.max)

    def at(self, hot_spots: Sequence[Array]) -> list[Values]:
        """The values at some of each rank's nodes, on all ranks."""
        return [
            Values(field._replace(rows=None), np.concatenate(self.ranks.gather(block[nodes])))
            for (field, block), nodes in zip(self.values, hot_spots, strict=True)
        ]

    def tighten(self, accuracy: float) -> None:
        """Grow until a round changes no field by more than this.

        Each round has a new shift, where the residual is largest. Without one, slow convergence
        far from the old shift would look like none being left.
        """
        space = self._space
        while self.error > accuracy:
            before = space.basis.columns
            if before == self._system.layout.size:
                self.error = 0.0
            if not self.error or space.is_full:
                return
            targets = self.ranks.on_root(self._targets)
            space.move_to(targets[0], self.ranks.on_root(lambda: self.norm.whole.poles))
            steps = 1
            while steps < _LEAST_STEPS or space.basis.columns < tuning.GROWTH * before:
                steps += 1
                if space.is_full or not space.step(targets):
                    break
            self._take_new_columns()
            self._latest = self.errors_of(np.eye(space.basis.columns, before))
            self.error = self._latest.error
            log.debug("Fields: %d columns, change %.1e", space.basis.columns, self.error)
            if space.basis.columns == before:  # the residuals are rounding
                return

    def _targets(self) -> list[float]:
        """Frequencies with large residuals, the worst first."""
        if self._latest and self._latest.errors.any():
            omega, changes = self._latest.omega, self._latest.errors.max(axis=(0, 2))
        else:
            omega = self.norm.frequencies(self.norm.whole)
            changes = np.arange(len(omega))
        parts = np.array_split(np.arange(len(omega)), min(_CANDIDATES, len(omega)))
        chosen = np.array([part[changes[part].argmax()] for part in parts])
        projected, weights = self._space.basis.projected, self._system.pencil.weights
        sizes = np.array(
            [Solution.at(projected, weights(1j * w)).right.size for w in omega[chosen]]
        )
        if self._latest and not self._band:  # far above the peak, a residual does little harm
            sizes = sizes * changes[chosen]
        return omega[chosen[np.argsort(-sizes)[: tuning.TARGETS]]].tolist()

"""The reduced basis method: one basis for all values, with every sparse term projected on it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import Checkpoint, State
from lrtan_sparse.dense.band_model import geometric_middle
from lrtan_sparse.dense.parametric import Parametric
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.structured import TERMS
from lrtan_sparse.domain import Values, first_batch
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parameters import middle_of, named, stated, term_name
from lrtan_sparse.progress import counted, log
from lrtan_sparse.record import Residual
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.solvers.polynomial import Polynomial, Weights
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.splitting.rigid import RigidModes, free_modes
from lrtan_sparse.surrogates.parametric.estimates import (
    Estimates,
    Sample,
    WorstFrequencies,
    in_modes,
    on_left,
)
from lrtan_sparse.surrogates.projection.estimate import ProjectedResponse
from lrtan_sparse.surrogates.projection.krylov import KrylovSpace, is_near_resonance
from lrtan_sparse.surrogates.projection.sketch import Projected, Sketch, SketchedBasis
from lrtan_sparse.surrogates.surrogate import Checks, Surrogate, SurrogateModel


class Terms(Polynomial):
    """The polynomial at the middle values, with the parameters' terms after its first one."""

    def __init__(self, local: LocalModel, middle: Polynomial) -> None:
        self._middle, self._parameters, names = middle, local.parameters, TERMS[middle.degree]
        keys = {
            (p, k): key
            for p, parameter in enumerate(local.parameters)
            for k, name in enumerate(names)
            if (key := term_name(name, parameter.name)) in local.square
        }
        self._places = list(keys)  # the parameter and the matrix of each further term
        first, *others = middle.terms
        further = [local.square[key] for key in keys.values()]
        super().__init__(middle.engine, middle.layout, [first, *further, *others], dual=False)

    @property
    def degree(self) -> int:
        return self._middle.degree

    def weights(self, s: complex) -> Weights:
        first, *others = self._middle.weights(s)
        return first, *[0.0] * len(self._places), *others

    def _split(self, stack: Array) -> tuple[Array, Array]:
        """Something for each term, as that of the middle and that of each parameter."""
        middle = stack[[0, *range(-self.degree, 0)]]
        slopes = np.zeros((len(self._parameters), *middle.shape), stack.dtype)
        for place, X in zip(self._places, stack[1:], strict=False):
            slopes[place] = X
        return middle, slopes

    def leaves_alone(self, projected: Projected, count: int) -> bool:
        """Whether no parameter gives the first columns a stiffness."""
        slopes = self._split(projected.terms)[1][:, -1]
        return all(la.norm(K[:count]) <= tuning.NOISE * la.norm(K) for K in slopes)

    def parametric(self, projected: Projected, D: Array) -> Parametric:
        """The projection as a small model with the same parameters."""
        middle, slopes = self._split(projected.terms)
        if k := projected.rigid:
            stack = np.array([middle, *slopes])
            for X in [*stack[:, -1], *stack[:, 1]]:
                if la.norm(X[:k]) + la.norm(X[:, :k]) <= tuning.NOISE * la.norm(X):
                    X[:k] = X[:, :k] = 0
            middle, slopes = stack[0], stack[1:]
        for parameter, slope in zip(self._parameters, slopes, strict=True):
            middle = middle - parameter.middle * slope
        constant = replace(replace(projected, terms=middle, rigid=0).structured, rigid=k, D=D)
        return Parametric(constant, slopes, self._parameters)

    def at(self, projected: Projected, values: Sequence[float]) -> Projected:
        """The projection of the model that these values give."""
        steps = np.array(values) - middle_of(self._parameters)

        def combined(stack: Array, weights: Array = steps) -> Array:
            middle, slopes = self._split(stack)
            return sum((w * slope for w, slope in zip(weights, slopes, strict=True)), middle)

        right, left = (
            Sketch(side.loads, combined(side.terms), combined(side.magnitudes, abs(steps)))
            for side in (projected.right, projected.left)
        )
        terms, k = combined(projected.terms), projected.rigid
        terms[-1, :k] = terms[-1, :, :k] = 0
        return replace(projected, terms=terms, right=right, left=left, rigid=0)


Opener = Callable[[LocalModel], PolynomialSystem]


class ParametricProjection(Surrogate):
    """Collective, but for `sample` and `model`, which are dense work on any one rank."""

    stage = "projection"

    def __init__(
        self,
        local: LocalModel,
        middle: PolynomialSystem,
        opener: Opener,
        settings: ReductionSettings,
    ) -> None:
        self._local, self._middle, self._open = local, middle, opener
        self._terms = terms = Terms(local, middle.pencil)
        self._settings, self._ports = settings, local.port_sizes(middle.ranks)
        given = {key: getattr(middle, key) for key in ("solver", "B", "Ct", "D", "derivatives")}
        self.basis = SketchedBasis(PolynomialSystem(terms, checkpoint=Checkpoint(), **given))
        self._samples: dict[Values, Sample] = {}
        self._estimates = Estimates(self.sample)  # which only rank 0 keeps up
        self.built_on: list[Values] = []
        self.progress: list[Residual] = []
        if saved := middle.checkpoint.follow("parameters", self._state):
            self._restore(saved)

    def sample(self, values: Values) -> Sample:
        known = self._samples.get(values)
        if known is None or known.response.projected.columns < self.basis.columns:
            projected = in_modes(self._terms.at(self.basis.projected, values))
            response = ProjectedResponse(projected, 0.0, self._settings.error_band)
            given = self.basis.projected.rigid, self._middle.typed_D, self._ports, self._settings
            self._samples[values] = known = Sample(response, *given)
        return known

    @property
    def model(self) -> Parametric:
        return self._terms.parametric(self.basis.projected, self._middle.D)

    @property
    def is_full(self) -> bool:
        return self._middle.pencil.degree * self.basis.columns >= tuning.MOST_PROJECTED // 2

    def tighten(self, accuracy: float) -> SurrogateModel:
        """The model at the middle values, with the largest error that is estimated in the box."""
        on_root, parameters = self._middle.ranks.on_root, self._local.parameters
        accuracy, training = max(accuracy, tuning.NOISE), first_batch(parameters)
        if not self.basis.columns:
            self._visit(training[0], accuracy)
        while True:
            values, error = on_root(lambda: self._estimates.worst(training, accuracy))
            if error <= accuracy or self.is_full:
                break
            self._visit(values, accuracy)
        obstacle = (
            f"The basis was given up at {self.basis.columns:,} columns with an error of about "
            f"{min(error, 1):.1e}, so the error figure is only a rough one. Narrow the ranges or "
            "the band."
        )
        middle = on_root(lambda: self.sample(training[0]).norms)
        return replace(
            middle.surrogate,
            error=min(error, 1.0) / middle.h2.amplification,
            floor=tuning.NOISE / middle.h2.amplification,
            amplification=middle.h2.amplification,
            obstacle=obstacle if error > accuracy else "",
            convergence=tuple(self.progress),
        )

    def close(self) -> None:
        self._terms.close()

    @contextmanager
    def _space_at(self, values: Values) -> Iterator[tuple[PolynomialSystem, KrylovSpace]]:
        """A copy of the basis that can grow by solves at these values."""
        with self._open(self._local.at(values)) as system:
            space = KrylovSpace(system)
            space.basis.is_stiff = self.basis.is_stiff
            space.basis.append(self.basis.V)
            yield system, space

    def _on_axis(self, values: Values, omega: float) -> InputError:
        remedy = "Add damping."
        if not omega:
            remedy = (
                "Narrow the ranges, or set reduction.norm to 'peak' and a reduction.band that "
                "starts above 0."
            )
        return InputError(
            f"At {stated(named(self._local.parameters, values))} the model has a pole on the "
            f"imaginary axis, at {abs(omega):.4g} rad/s, so its response is unbounded. {remedy}"
        )

    def _start(self, system: PolynomialSystem, space: KrylovSpace) -> None:
        """The first block. A band from 0 must have no pole there at any values."""
        band, parameters = self._settings.error_band, self._local.parameters
        omega = geometric_middle(band) if band and band[0] else 0.0
        if not omega:
            weakest = tuple(min(max(0.0, one.low), one.high) for one in parameters)
            with self._space_at(weakest) as (other, _):
                if other.solver.is_singular(0j):
                    raise self._on_axis(weakest, 0.0)
        rigid = free_modes(system) if omega else None
        no_modes = RigidModes(system.B[:, :0], 0)
        space.start(omega, rigid if isinstance(rigid, RigidModes) else no_modes)
        if not space.basis.columns:
            raise self._on_axis(middle_of(parameters), omega)
        self.basis.is_stiff = space.basis.is_stiff
        self.basis.append(space.basis.V)
        found = space.basis.projected
        if self._terms.leaves_alone(self.basis.projected, found.rigid):
            self.basis.mark_rigid(found.rigid, found.least_damping)

    def _visit(self, values: Values, accuracy: float) -> None:
        """Solve at these values until the estimates there are met."""
        on_root = self._middle.ranks.on_root
        with self._space_at(values) as (system, space):
            space.keep_to(left=on_left(system.D))
            if not self.basis.columns:
                self._start(system, space)
            self.built_on.append(values)
            mark, marked_at, is_stuck = np.inf, self.basis.columns, False
            while (worst := on_root(lambda: self._worst_frequencies(values))).error > accuracy:
                if self.is_full:
                    break
                before, omega = self.basis.columns, worst.frequencies[0]
                resonant = is_near_resonance(omega, worst.poles)
                # A damped response needs a shift in each decade, but one serves many resonances.
                moves = is_stuck or not (resonant and space.shifts)
                if not moves and before - marked_at >= space.window:
                    moves = worst.error > mark / tuning.WINDOW_PROGRESS
                    mark, marked_at = worst.error, before
                if moves:
                    space.move_to(omega, worst.poles)
                    marked_at = before
                targets = worst.frequencies[: tuning.TARGETS if resonant else 1]
                for steps in count(1):
                    is_new = space.step(targets)
                    if not is_new or space.basis.columns >= tuning.GROWTH * before:
                        break
                    if steps == tuning.STEPS_AT_A_REAL_SHIFT and not resonant:
                        break
                is_stuck = space.basis.columns == before
                self._take(space, values, omega if moves else None, worst.error)
        place = stated(named(self._local.parameters, values))
        log.info("Parameters: %s after solves at %s", counted(self.basis.columns, "column"), place)

    def _worst_frequencies(self, values: Values) -> WorstFrequencies:
        response = self.sample(values).response
        if not response.projected.terms[1].any() and len(poles := response.model.undamped_poles()):
            raise self._on_axis(values, float(poles[0].imag))
        return self._estimates.worst_frequencies(values)

    def _take(self, space: KrylovSpace, values: Values, shift: float | None, error: float) -> None:
        """Add the space's new columns, and learn from what they change."""
        ranks, before = self._middle.ranks, self.sample(values)
        self.progress.append(Residual(self.basis.columns, min(error, 1.0)))
        self.basis.append(space.basis.V[:, self.basis.columns :])
        ranks.on_root(lambda: self._estimates.learn(values, before, shift))
        self._estimates.observations = ranks.on_root(lambda: self._estimates.observations)
        log.debug("Parameters: %d columns, error about %.1e", self.basis.columns, min(error, 1))
        self._middle.checkpoint.offer()

    def check(self, frequencies: Sequence[float], error: float, values: Values = ()) -> Checks:
        """At the middle, or at other values. The solves leave the basis as it is."""
        values = values or middle_of(self._local.parameters)
        poles = self._middle.ranks.on_root(lambda: self.sample(values).response.model.poles)
        with self._space_at(values) as (_, space):
            space.move_to(frequencies[0], poles)
            tolerance = space.tolerance(max(tuning.CHECK_MARGIN * error, tuning.NOISE))
            return Checks(space.solve(dict.fromkeys(frequencies), tolerance, poles))

    def lifting(self, model: StateSpace) -> Array:
        """The basis itself. The reduction over the box knows its states in terms of these."""
        return self.basis.V

    def _state(self) -> State:
        return {
            **self.basis.state(),
            "values": np.reshape(self.built_on, (-1, len(self._local.parameters))),
            "observations": np.reshape(self._estimates.observations, (-1, 3)),
            "progress": np.reshape([list(vars(one).values()) for one in self.progress], (-1, 2)),
        }

    def _restore(self, state: State) -> None:
        self.basis.restore(state)
        self.built_on = list(map(tuple, state["values"].tolist()))
        self._estimates.observations = [(int(d), r, e) for d, r, e in state["observations"]]
        self.progress = [Residual(int(k), error) for k, error in state["progress"].tolist()]

"""Poles on the imaginary axis of a first-order model, which are split off and kept exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse.dense.axis import minimal, real_columns, staircase, with_conjugate
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.progress import counted, log
from lrtan_sparse.solvers.cluster import cluster_of
from lrtan_sparse.solvers.deflated import DeflatedSolver, Deflation
from lrtan_sparse.solvers.shifted import ShiftError, SingularPencil
from lrtan_sparse.solvers.system import System
from lrtan_sparse.surrogates.spectrum import UNDAMPED, PoleOnAxis, Spectrum
from lrtan_sparse.surrogates.surrogate import Checks, ExactRows, Snapshot, Surrogate
from lrtan_sparse.tuning.solvers import SINGULAR

# Distances of the shift from 0, over the pencil's rate. Rounding scatters an m-fold pole by the
# m-th root of the precision, so these suit simple, double and triple poles.
_FROM_ZERO = 1e-10, 1e-5, 1e-2
_FROM_A_MODE = 1e-4  # over the frequency of an undamped mode
_NEARER = 10  # the shift that stands in for a pole is so much nearer to it than the next pole
_NOTHING = 1e-12  # the share of a port that splitting leaves by rounding alone


@dataclass(frozen=True, eq=False)
class AxisPart:
    """G is the response of `rest` plus that of `model`. Collective throughout."""

    rest: System
    model: StateSpace
    shapes: Array  # of the model's states

    @classmethod
    def none(cls, system: System) -> "AxisPart":
        return cls(system, StateSpace.empty(system.D.astype(system.B.dtype)), system.B[:, :0])

    def with_poles_at(self, omega: float) -> "AxisPart":
        """Raises PoleOnAxis if they cannot be split off."""
        system = self.rest
        rate = abs(omega) or _rate(system)
        for distance in [_FROM_A_MODE] if omega else _FROM_ZERO:
            try:
                poles = _poles_at(system, omega, distance * rate, rate)
            except ShiftError as error:
                if not error.singular:
                    raise
                continue
            if poles is not None:
                return self._with(poles)
        is_singular = system.solver.is_singular(complex(_rate(system) / np.e))
        raise SingularPencil() if is_singular else PoleOnAxis(omega)

    def _with(self, poles: "_Poles") -> "AxisPart":
        system, layout, V, Y, s = self.rest, self.rest.layout, poles.V, poles.Y, poles.value
        B, C = layout.ranks.sum(Y.T @ system.B), system.C(V)
        # The most that a port could have of these modes, with its entries in their units.
        inputs = la.norm(layout.norms(Y * poles.rows)) * layout.norms(system.B / poles.rows)
        outputs = layout.norms(system.Ct * poles.columns)
        model, Q = layout.ranks.on_root(lambda: minimal(StateSpace(poles.J, B, C), inputs, outputs))
        model, shapes = _shifted(model, s), combine(V, Q)
        moved, radii = _shifted(StateSpace(poles.J, B, C), s - poles.gap), {s: poles.radius}
        if system.is_real and s:
            model, moved = with_conjugate(model), with_conjugate(moved)
            shapes, V, Y = real_columns(shapes), real_columns(V), real_columns(Y.conj()) / 2
            radii[s.conjugate()] = poles.radius
        log.info(
            "On the axis at %.6g rad/s: %s, of which the ports reach %d",
            *(s.imag, counted(moved.order, "pole"), model.order),
        )
        deflation = Deflation(V, Y, moved.A, radii)
        if isinstance(system.solver, DeflatedSolver):
            old = system.solver.deflation
            V, Y = side_by_side(old.V, V), side_by_side(old.Y, Y)
            deflation = Deflation(V, Y, la.block_diag(old.moved, moved.A), old.radii | radii)
        solver = DeflatedSolver(system.solver, deflation)

        def rest_of(X: Array, transposed: bool, units: Array) -> Array:
            rest = solver.removed_from(X, transposed)
            return rest * (layout.norms(units * rest) > _NOTHING * layout.norms(units * X))

        B, Ct = rest_of(system.B, False, 1 / poles.rows), rest_of(system.Ct, True, poles.columns)
        rest = replace(system, solver=solver, B=B, Ct=Ct)
        return AxisPart(rest, self.model + model, side_by_side(self.shapes, shapes))

    @property
    def is_everything(self) -> bool:
        rest = self.rest
        is_dead = any(rest.ranks.all(not X.any()) for X in (rest.B, rest.Ct))
        return bool(self.model.order) and is_dead


@dataclass(frozen=True, eq=False)
class _Poles:
    """A V = E V (value + J) for a nilpotent J, and Yᵀ E V = I."""

    value: complex
    J: Array
    V: Array
    Y: Array
    rows: Array  # the sizes of the equations
    columns: Array  # and of the states, in which V is orthonormal
    gap: float  # about the distance of the next pole
    radius: float


def _shifted(model: StateSpace, s: complex) -> StateSpace:
    return replace(model, A=model.A + (s if s.imag else s.real) * np.eye(model.order))


def _rate(system: System) -> float:
    """The pencil's, or that of the structure whose first-order form it is."""
    pencil = system.pencil
    if not pencil.is_linearisation:
        return pencil.rate
    mass, stiffness = system.ranks.sum(
        [pencil.row_sums(pencil.only(k))[1::2].sum() for k in (0, 1)]
    )
    return float(np.sqrt(stiffness / mass)) if mass and stiffness else 1.0


def _poles_at(system: System, omega: float, sigma: float, rate: float) -> _Poles | None:
    layout, pencil, shift = system.layout, system.pencil, complex(sigma, omega)
    columns = np.ones((layout.count, 1))
    if pencil.is_linearisation:
        columns[1::2] = rate
    # The transposed first-order form has its velocities among the equations.
    rows = pencil.absolute(pencil.weights(complex(rate)), columns, pencil.dual)
    rows = np.where(rows > 0, rows, 1.0)
    if pencil.dual:
        rows, columns = 1 / columns, 1 / rows

    def inverse(units: Array, transposed: bool) -> Any:
        return lambda X: (
            sigma * system.solver.solve(shift, pencil.E(units * X, transposed), transposed) / units
        )

    if (right := cluster_of(layout, inverse(columns, False), 4)) is None:
        return None
    V = Y = right.basis * columns
    if not pencil.is_symmetric:
        left = cluster_of(layout, inverse(1 / rows, True), V.shape[1] + 2)
        if left is None or left.basis.shape != V.shape:
            return None
        Y = left.basis / rows
    Y = combine(Y, np.linalg.pinv(layout.ranks.sum(Y.T @ pencil.E(V))).T)
    dynamics = layout.ranks.sum(Y.T @ pencil.extended_A(V))
    rounding = la.norm(layout.ranks.sum(abs(Y).T @ pencil.absolute(pencil.weights(shift), V)))
    value = complex(0, np.trace(dynamics).imag / len(dynamics) if omega else 0)
    noise = rounding / SINGULAR + 2 * UNDAMPED * abs(omega)

    def nilpotent() -> tuple[Array, Array, Array, float]:
        T, Q, k = staircase(dynamics - (value or 0.0) * np.eye(len(dynamics)), noise)
        if k in (0, len(T)):
            return T[:k, :k], Q[:, :k], Q[:, :k].conj(), np.inf
        coupling = la.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:])
        left = np.hstack([np.eye(k), coupling]) @ Q.conj().T
        return T[:k, :k], Q[:, :k], left.T, abs(la.eigvals(T[k:, k:])).min()

    J, to_right, to_left, gap = layout.ranks.on_root(nilpotent)
    if not len(J):
        return None
    gap = min(gap, sigma * right.gap, rate)
    V, Y = combine(V, to_right), combine(Y, to_left)
    return _Poles(value, J, V, Y, rows, columns, gap, min(sigma, gap / _NEARER))


class WithAxis:
    """The surrogate of the rest of a model, and beside it the poles on the axis."""

    def __init__(self, part: AxisPart, rest: Surrogate[Any]) -> None:
        self._part, self._rest, self.stage = part, rest, rest.stage

    def tighten(self, accuracy: float) -> Snapshot[Any]:
        part, system = self._part, self._part.rest
        mass = system.layout.inner(part.shapes, system.pencil.E(part.shapes))
        return replace(self._rest.tighten(accuracy), on_axis=part.model, axis_mass=mass)

    def exact_rows(self, points: Sequence[Point]) -> ExactRows | None:
        return self._rest.exact_rows(points)

    def check(self, frequencies: Sequence[float], error: float) -> Checks:
        return self._rest.check(frequencies, error)

    def lifting(self, model: StateSpace) -> Array:
        shapes = self._part.shapes[:: 1 + self._part.rest.pencil.is_linearisation]
        return side_by_side(shapes, self._rest.lifting(model))


class NoRest:
    """For a model that has nothing but poles on the axis."""

    stage = "ADI"

    def __init__(self, system: System) -> None:
        self._system, self._D = system, system.D.astype(system.B.dtype)

    def tighten(self, accuracy: float) -> Snapshot[StateSpace]:
        nothing, rate = StateSpace.empty(self._D), _rate(self._system)
        spectrum = Spectrum.around(rate, rate, rate)
        return Snapshot(
            model=nothing, unstable=nothing, D=self._D, norm=1.0, spectrum=spectrum, kind="dense"
        )

    def exact_rows(self, points: Sequence[Point]) -> None:
        """There are no points."""

    def check(self, frequencies: Sequence[float], error: float) -> Checks:
        return Checks(dict.fromkeys(frequencies, 0 * self._D))

    def lifting(self, model: StateSpace) -> Array:
        return self._system.B[:: 1 + self._system.pencil.is_linearisation, :0]

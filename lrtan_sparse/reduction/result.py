"""The result of a reduction, in the terms of the user's own model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.linalg.methods import Counts
from lrtan_sparse.linalg.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.reduction.barycentric import Barycentric, barycentric_form
from lrtan_sparse.reduction.outcome import EXACT, Approximation
from lrtan_sparse.reduction.peak import gains
from lrtan_sparse.reduction.points import Point, merged

_DOUBTFUL = 1e-6  # a surrogate's error above this is more than the usual rounding


@dataclass(frozen=True)
class Iterate:
    """One entry of a run's history."""

    order: int
    gamma: float
    relative_h2_error: float


@dataclass(frozen=True)
class Check:
    """‖G − R‖₂ at one frequency, by a true solve and as the surrogate predicted it."""

    frequency: float
    error: float
    predicted: float


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """x' = A x + B u, y = C x + D u, with its errors and the record of the run that made it."""

    D: Array
    engine: str
    ranks: int
    seconds: float
    counts: Counts
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    _found: Approximation = field(repr=False)
    _dual: bool = field(repr=False)
    _solver_notes: tuple[str, ...] = field(repr=False)

    @property
    def A(self) -> Array:
        return self._whole.A

    @property
    def B(self) -> Array:
        return self._whole.B

    @property
    def C(self) -> Array:
        return self._whole.C

    @property
    def order(self) -> int:
        return self._whole.order

    @property
    def poles(self) -> Array:
        """All poles, the rightmost first."""
        return np.sort(self._whole.poles)[::-1]

    @property
    def unstable_poles(self) -> Array:
        return self.poles[self.poles.real >= self._on_axis]

    @property
    def stable(self) -> bool:
        return len(self.unstable_poles) == 0

    @property
    def relative_h2_error(self) -> float:
        """‖G − R‖ / ‖G − D‖ in the H2 norm, including the error of the surrogate."""
        return self._found.error

    @property
    def peak_error(self) -> float:
        """The largest ‖G(jω) − R(jω)‖₂ over all frequencies, in the units of G."""
        return self._peak[1]

    @property
    def peak_frequency(self) -> float:
        return self._peak[0]

    @property
    def exact(self) -> bool:
        """Whether the model reproduces the large one up to rounding."""
        return self._found.stages[-1].error <= EXACT and self._found.doubt <= _DOUBTFUL

    @property
    def converged(self) -> bool:
        """Whether the run did all that was asked. If not, `notes` says why."""
        return not self._failures

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about this model, in sentences."""
        return (*self._failures, *self._remarks, *self._solver_notes)

    @property
    def gramian(self) -> str:
        """The way that the Gramian was computed in the end: "adi", "dense" or "band"."""
        return self._found.gramian

    @property
    def basis(self) -> Array | None:
        """This rank's rows of V with x ≈ V xr, if `basis` was set. See docs/models.md."""
        return self._found.basis

    @property
    def points(self) -> tuple[Point, ...]:
        """Where the model interpolates: U*R = U*G, or R U = G U if the dual was reduced."""
        return tuple(
            replace(point, directions=point.directions.conj()) if self._dual else point
            for point in self._left_points
        )

    @cached_property
    def barycentric(self) -> Barycentric:
        stable, unstable = map(self._unshifted, (self._stable_part, self._found.unstable))
        D = self.D.T if self._dual else self.D
        return barycentric_form(stable, unstable, D, self._left_points, self._dual)

    @property
    def history(self) -> tuple[Iterate, ...]:
        found = self._found
        return tuple(
            Iterate(
                stage.model.order + found.unstable.order, stage.gamma, stage.error + found.doubt
            )
            for stage in found.stages
        )

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        found, omega = self._found, np.array(list(self._found.responses))
        reduced = self._stable_part.response(1j * omega)
        true = np.array(list(found.responses.values())) - found.unstable.response(1j * omega)
        errors = gains(true - reduced), gains(found.reference.response(1j * omega) - reduced)
        return tuple(Check(*map(float, row)) for row in zip(omega, *errors, strict=True))

    def at_order(self, order: int) -> "ReducedModel":
        """The model of a lower order that the run passed through, as listed in `history`."""
        found, orders = self._found, [entry.order for entry in self.history]
        if order not in orders:
            raise InputError(f"The run passed through the orders {orders}, but not {order}.")
        *before, stage = found.stages[: orders.index(order) + 1]
        stage = replace(stage, error=found.reference.distance(stage.model) / found.norm)
        return replace(
            self,
            settings={**self.settings, "order": order, "tolerance": None},
            _found=replace(found, stages=(*before, stage), peak=None, basis=None),
        )

    def __repr__(self) -> str:
        return (
            f"ReducedModel(order={self.order}, relative_h2_error={self.relative_h2_error:.2e}, "
            f"stable={self.stable}, converged={self.converged})"
        )

    @property
    def _stable_part(self) -> StateSpace:
        return self._found.stages[-1].model

    @cached_property
    def _whole(self) -> StateSpace:
        whole = self._unshifted(self._found.unstable + self._stable_part)
        return whole.transposed() if self._dual else whole

    def _unshifted(self, part: StateSpace) -> StateSpace:
        return StateSpace(part.A + self.settings["shift"] * np.eye(part.order), part.B, part.C)

    @property
    def _on_axis(self) -> float:
        """Shifting back leaves a pole of the axis a rounding error to either side of it."""
        return -1e-9 * abs(self.settings["shift"])

    @property
    def _left_points(self) -> tuple[Point, ...]:
        points = merged(self._found.stages[-1].points)
        return tuple(replace(p, value=p.value + self.settings["shift"]) for p in points)

    @cached_property
    def _peak(self) -> tuple[float, float]:
        found = self._found
        frequency, size = found.peak or found.reference.peak(self._stable_part)
        checked = max(self.checks, key=lambda check: check.error)
        return (checked.frequency, checked.error) if checked.error > size else (frequency, size)

    @property
    def _only_rounding_is_left(self) -> bool:
        last = self._found.stages[-1]
        return (
            np.sqrt(last.gamma) < 0.1 * last.error * self._found.norm
            and not self.settings["frequencies"]
        )

    @property
    def _failures(self) -> list[str]:
        found, tolerance, failures = self._found, self.settings["tolerance"], []
        if found.gave_up and found.gramian == "band":
            failures.append(
                f"The samples of the band ran out with an error of about {found.doubt:.1e}, so the "
                "error figure is only a rough one. Choose a narrower band."
            )
        elif found.gave_up:
            failures.append(
                f"ADI did not converge: it ran out of steps with an error of about "
                f"{found.doubt:.1e}, so the error figure is only a rough one. The model may have "
                "very many lightly damped modes. Set reduction.gramian to 'band', with a band."
            )
        elif tolerance is None and found.doubt > max(found.stages[-1].error, _DOUBTFUL):
            failures.append(
                f"True solves differ from the surrogate by about {found.doubt:.1e}, and more work "
                "did not help. The model may be too stiff or too badly scaled for double precision."
            )
        if tolerance is not None and found.error > tolerance:
            if found.doubt > found.stages[-1].error or self.exact or self._only_rounding_is_left:
                cause = "rounding allows no better"
            elif self.order + 1 >= (self.settings["order"] or np.inf):
                cause = f"reduction.order allows no more than {self.settings['order']} states"
            else:
                cause = "no frequency that may be chosen adds anything new"
            failures.append(
                f"The tolerance {tolerance:g} was not reached. The error is {found.error:.2e} at "
                f"order {self.order}, and {cause}."
            )
        return failures

    @property
    def _remarks(self) -> list[str]:
        remarks, asked, shift = [], self.settings["order"], self.settings["shift"]
        if self.exact:
            remarks.append(f"The model is exact at order {self.order}: more states add nothing.")
        elif asked and self.order < asked and self.settings["tolerance"] is None:
            remarks.append(
                f"The run stopped at order {self.order}, "
                f"as no further point within the order {asked} improves the model."
            )
        if not self.stable:
            poles = ", ".join(f"{p if p.imag else p.real:.6g}" for p in self.unstable_poles)
            remarks.append(f"The reduced model is unstable, with the poles {poles}.")
        if self.gramian == "band":
            low, high = self.settings["band"]
            remarks.append(f"The model and its errors hold only from {low:g} to {high:g} rad/s.")
        if self._found.stages[-1].mirrored:
            remarks.append(
                "Poles were mirrored to make it stable, so it meets its points only nearly."
            )
        if shift:
            remarks.append(f"Errors are measured on the line Re s = {shift:g}, not on the axis.")
        if not self._found.sound:
            remarks.append("The model interpolates the surrogate, which gave the better model.")
        return remarks

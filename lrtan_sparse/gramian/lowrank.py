"""Running ADI to a given accuracy: shifts, the error estimate, and the watch for unstable poles."""

from dataclasses import astuple
from itertools import accumulate

import numpy as np

from lrtan_sparse.errors import SolverError
from lrtan_sparse.gramian.adi import Step, adi_step, packed, surrogate_of, unpacked
from lrtan_sparse.gramian.algebraic import Dynamics
from lrtan_sparse.gramian.factor import FINEST, Factor, Residual, unstable_norm
from lrtan_sparse.gramian.ritz import Modes, RitzSpace
from lrtan_sparse.gramian.shifts import Damping, Visit, visits_for
from lrtan_sparse.gramian.spectrum import Spectrum, estimate_spectrum
from lrtan_sparse.gramian.unstable import UnstablePart
from lrtan_sparse.linalg.checkpoint import State, Tall
from lrtan_sparse.linalg.shifted import ShiftError
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log

MOST_COLUMNS = 6000  # of Z: the dense work on the surrogate grows with their cube
_FINEST_IF_PROJECTED = 1e-12  # what the projector leaves of the algebraic part never decays
_LOOSEST = 0.03  # relative residual of an iterative solve
_MANY_COLUMNS = 600
_WIDEST = 192  # of the space for Ritz values
_GROWTH = 100  # a residual that grows this much hints at an unstable pole,
_PATIENCE = 12  # and so does one that is not halved by this many shifts
# The attributes that go into a checkpoint as they are, under these names.
_SAVED = (
    *("columns", "gram", "inexact", "finest", "asked", "aim", "real_spectrum"),
    *("mark", "idle", "patience", "taken", "promised"),
)


class AdiGramian:
    """A low-rank factor that can be made more accurate at any time. Collective throughout.

    ADI amplifies every unstable mode that the inputs excite. So a residual that falls shows that
    none is left, and one that does not fall shows where to look for them.
    """

    def __init__(self, dynamics: Dynamics, most_unstable: int, finest: float = FINEST) -> None:
        """`finest` is the best accuracy that is likely to be asked for, if it saves work."""
        system, self._regular = dynamics.system, dynamics.projector is None
        self._system, self._most_unstable, self._finest = system, most_unstable, finest
        self._most_columns = MOST_COLUMNS
        self._floor = FINEST if self._regular else _FINEST_IF_PROJECTED
        saved = system.checkpoint.recall("adi")
        self._spectrum = (
            Spectrum(*saved["spectrum"].tolist()) if saved else estimate_spectrum(dynamics)
        )
        log.info("Poles: from %.2g to %.2g rad/s", self._spectrum.slowest, self._spectrum.fastest)
        # With these weights the norm of W is near the one of E⁻¹, in which diffusion never grows.
        masses = system.pencil.row_sums(1, 0)  # W is zero in an algebraic equation
        self._weights = 1 / np.sqrt(np.where(masses > 0, masses, np.inf))
        sizes = system.layout.norms(self._weights * system.B)
        self._input_sizes = np.where(sizes > 0, sizes, np.inf)
        self._real_spectrum = system.pencil.looks_elliptic
        self._asked, self._aim, self._resumes = 0.0, 0.0, saved is not None
        self._restart(UnstablePart.none(system))
        if saved:
            self._restore(saved)
        system.checkpoint.follow("adi", self._state)

    def _restart(self, unstable: UnstablePart) -> None:
        self._unstable, self._unstable_model = unstable, unstable.model()
        self._unstable_norm = unstable_norm(self._unstable_model)
        self._steps: list[Step] = []
        self._outputs: list[float] = []  # ‖CZ‖² of each step
        self._residuals: list[float] = []  # before each step, and after the last
        self._columns, self._inexact = 0, False
        self._damping = Damping(self._spectrum)
        # A symmetric pencil needs Ritz values only in an emergency.
        width = 8 if self._system.pencil.looks_definite else 64 if self._system.is_small else 16
        self._space = RitzSpace(self._system, self._weights, width, self._regular)
        self._set_residual(self._system.B)
        self._mark, self._idle, self._patience = self._residuals[0], 0, _PATIENCE
        # The visits still to make, the steps taken of the first, and the residual they promise.
        self._visits: list[Visit] = []
        self._taken, self._promised = 0, 0.0

    def factor(self, accuracy: float, most_columns: int | None = None) -> Factor:
        accuracy, self._most_columns = max(accuracy, self._floor), most_columns or MOST_COLUMNS
        # A run that goes on from a checkpoint repeats the last request, and keeps its aim.
        if not (self._resumes and accuracy == self._asked):
            self._asked, self._aim = accuracy, self._aim_for(accuracy)
        accuracy, self._resumes = self._aim, False
        while self._error() > accuracy and self._columns < self._most_columns:
            if self._real_spectrum:
                self._sweep(accuracy)
            else:
                self._adapt(accuracy)
        error = max(self._error(), self._finest * self._inexact)
        log.info("ADI: %d columns, error of the surrogate about %.1e", self._columns, error)
        surrogate = surrogate_of(self._steps, self._system)
        columns = accumulate((len(step.S) for step in self._steps), initial=0)
        return Factor(
            surrogate,
            self._unstable_model,
            self._W,
            self._spectrum,
            error,
            "adi",
            gave_up=error > accuracy,
            inexact=self._inexact,
            floor=self._floor,
            convergence=tuple(map(Residual, columns, self._residuals)),
        )

    def _aim_for(self, accuracy: float) -> float:
        if accuracy < self._finest and self._inexact and self._error() > self._finest:
            return self._finest  # all that the solves so far allow, and it may be enough
        if accuracy < self._finest:
            self._finest = max(accuracy / 10, FINEST)
            if self._inexact:  # no later step can make up for earlier solves that were too loose
                self._restart(self._unstable)
        return accuracy

    def _error(self) -> float:
        """The surrogate's relative error, estimated from the residual.

        The error is the H2 norm of (A, W, C). For each earlier W that norm is known, as all that CZ
        has gained since. The largest gain seen is assumed for the present W.
        """
        residuals, outputs = np.array(self._residuals), np.array(self._outputs)
        norm = np.hypot(np.sqrt(outputs.sum()), self._unstable_norm)
        if norm == 0 or not self._steps:
            return float(residuals[-1])
        gains = np.sqrt(np.cumsum(outputs[::-1])[::-1]) / residuals[:-1]
        return float(residuals[-1] * max(1.0, gains.max() / norm))

    def _costs(self, shift: complex) -> tuple[float, float]:
        """The work of preparing a shift and of one step with it, as the rules for shifts see it."""
        cost = self._system.solver.cost(shift)
        prepare, step = (
            cost.prepare,
            (cost.column + self._system.solver.model.handling) * self._W.shape[1],
        )
        if self._real_spectrum:
            return prepare, step
        # Columns of Z cost dense work later. Where that outweighs the factorisations, a new shift
        # is priced like one step, so that no column is wasted on a shift that has done its job.
        if self._system.is_small or self._columns > _MANY_COLUMNS:
            return 1.0, 2.0 if shift.imag and self._system.is_real else 1.0
        return prepare, step

    def _sweep(self, accuracy: float) -> None:
        """Go through shifts that are optimal for a real spectrum, and see that they deliver."""
        if not self._visits:
            reduction, weakest = accuracy / self._error(), self._damping.weakest
            # The residual is an average over modes, most of them damped more than the weakest.
            self._promised = min(
                1.5 * reduction * self._residuals[-1], weakest * max(reduction, 0.5)
            )
            self._visits = self._system.ranks.on_root(
                lambda: self._damping.sweep(self._promised, self._costs)
            )
        if not self._tour(accuracy):
            return
        if self._residuals[-1] > 30 * self._promised and not self._investigate():
            self._real_spectrum = False

    def _adapt(self, accuracy: float) -> None:
        """Visit the shifts that the residual's own modes ask for."""
        if not self._visits:
            system, modes = self._system, self._modes()
            count = max(1, len(modes.poles) // 16)
            self._visits = system.ranks.on_root(
                lambda: visits_for(modes, count, system.is_real, self._costs)
            )
        if not self._tour(accuracy):
            return
        if self._residuals[-1] < self._mark / 2:
            self._mark, self._idle = self._residuals[-1], 0
        elif self._idle >= self._patience and not self._investigate():
            # Many lightly damped modes need a larger space to be told apart.
            self._patience *= 2
            self._space.width = min(2 * self._space.width, _WIDEST)

    def _tour(self, accuracy: float) -> bool:
        """Make the planned visits. Returns False if there is a reason to plan anew."""
        while self._visits:
            went_well, self._taken = self._visit(self._visits[0], accuracy), 0
            self._visits = self._visits[1:] if went_well else []
            if not went_well:
                return False
            self._idle += not self._real_spectrum
        return True

    def _visit(self, visit: Visit, accuracy: float) -> bool:
        shift = visit.shift
        if (abs(self._unstable_model.poles - shift) < 1e-3 * shift.real).any():
            shift += 2e-3 * shift.real
        while self._taken < visit.repeats or self._pays(shift, self._taken):
            self._system.checkpoint.offer()
            try:
                self._step(shift, accuracy)
            except ShiftError as error:
                if error.singular and self._investigate(shift):
                    return False
                raise
            self._taken += 1
            log.debug("ADI: step %d, residual %.1e", len(self._steps), self._residuals[-1])
            if self._error() <= accuracy or self._columns >= self._most_columns:
                return False
            self._mark = min(self._mark, 2 * self._residuals[-1])
            if self._residuals[-1] > _GROWTH * self._mark:
                if not self._investigate():  # a far from normal model does this for a while
                    self._mark, self._real_spectrum = self._residuals[-1], False
                return False
        return True

    def _pays(self, shift: complex, taken: int) -> bool:
        """Whether the last step gained more for its work than its whole visit has, on average."""
        prepare, step = self._costs(shift)
        if self._real_spectrum or prepare <= step:
            return False
        first, previous, last = np.log(np.array(self._residuals)[[-1 - taken, -2, -1]])
        return bool(
            previous - last > max(0.05, (first - last) * step / (2 * prepare + taken * step))
        )

    def _step(self, shift: complex, accuracy: float) -> None:
        system = self._system
        negligible = self._residuals[-1] * accuracy / self._error() / 4
        Q = system.ranks.on_root(lambda: _directions(self._gram, negligible * self._input_sizes))
        # A solve's residual acts like an error of that size in B, so it may grow as W falls.
        tolerance = min(self._finest / self._error(), _LOOSEST)
        step, Z, W = adi_step(system, self._W, shift, Q, tolerance)
        self._inexact |= system.solver.is_iterative(shift)
        self._damping.record(shift)
        self._steps.append(step)
        self._outputs.append(float(np.linalg.norm(step.CZ)) ** 2)
        self._columns += Z.shape[1]
        self._set_residual(W)
        self._space.add(Z)

    def _set_residual(self, W: Array) -> None:
        self._W = self._unstable.removed_from(W)
        weighted = self._weights * self._W
        self._gram = self._system.layout.inner(weighted, weighted)
        # Each input counts by its own size, since inputs may come in any units.
        residual = (np.sqrt(self._gram.diagonal().real) / self._input_sizes).max()
        if not residual < 1e100:
            raise SolverError(
                "ADI diverges, but no unstable pole was found to explain it. The model may be too "
                "badly scaled. Set reduction.gramian to 'band', with the band that matters."
            )
        self._residuals.append(float(residual))

    def _modes(self) -> Modes:
        return self._space.modes(self._W / self._input_sizes)

    def _investigate(self, target: complex | None = None) -> bool:
        """Look for unstable poles, and start again without them if there are any."""
        if target is None and (target := self._modes().suspect()) is None:
            return False
        found = self._unstable.with_poles_near(target, self._spectrum, self._most_unstable)
        if found is self._unstable:
            return False
        self._restart(found)
        return True

    def _state(self) -> State:
        # A symmetric pencil can rebuild its Ritz space in the emergency that needs it.
        ritz = {} if self._system.pencil.looks_definite else self._space.state()
        return {
            **packed(self._steps),
            **ritz,
            **{name: getattr(self, f"_{name}") for name in _SAVED},
            **{"W": Tall(self._W), "V": Tall(self._unstable.V), "Y": Tall(self._unstable.Y)},
            "spectrum": astuple(self._spectrum),
            "outputs": self._outputs,
            "residuals": self._residuals,
            "damping": self._damping.levels,
            "shifts": [visit.shift for visit in self._visits],
            "repeats": [visit.repeats for visit in self._visits],
        }

    def _restore(self, state: State) -> None:
        self._restart(UnstablePart(self._system, state["V"].rows, state["Y"].rows))
        finest = self._finest
        for name in _SAVED:
            setattr(self, f"_{name}", state[name])
        if not self._inexact:  # exact solves have not spoilt any accuracy
            self._finest = min(self._finest, finest)
        self._W, self._steps = state["W"].rows, unpacked(state, *self._system.D.shape)
        self._outputs, self._residuals = state["outputs"].tolist(), state["residuals"].tolist()
        self._damping.levels = state["damping"]
        self._visits = list(map(Visit, state["shifts"].tolist(), state["repeats"].tolist()))
        if "ritz_width" in state:
            self._space.restore(state)


def _directions(gram: Array, negligible: Array) -> Array:
    """Orthonormal Q such that each column of W − W Q Q* is negligible, given W* W.

    What is left out stays in W, so the identities of ADI hold exactly all the same.
    """
    values, vectors = np.linalg.eigh(gram)
    values = abs(values) + np.finfo(float).eps * len(values) * values[-1]
    left_out = np.cumsum(values * abs(vectors) ** 2, axis=1)
    count = min(len(values) - 1, int((left_out <= negligible[:, None] ** 2).all(axis=0).sum()))
    return vectors[:, count:] if count else np.eye(len(gram), dtype=gram.dtype)

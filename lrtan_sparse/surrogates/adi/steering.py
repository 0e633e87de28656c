"""Steering ADI to a given accuracy: which shifts to take, and the watch for unstable poles.

Every decision follows from the shifts and the residuals so far, so a checkpoint needs no counters.
"""

from dataclasses import astuple
from itertools import groupby

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import State
from lrtan_sparse.errors import GaveUp
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.deflated import Split
from lrtan_sparse.solvers.shifted import ShiftError
from lrtan_sparse.splitting.spectrum import Spectrum, estimate_spectrum
from lrtan_sparse.splitting.unstable import with_unstable_near
from lrtan_sparse.surrogates.adi.dual import DualSpace
from lrtan_sparse.surrogates.adi.iteration import Iteration
from lrtan_sparse.surrogates.adi.shifts import Modes, RationalFunction, RitzSpace, shifts_for
from lrtan_sparse.transforms.algebraic import Dynamics

FAR_ABOVE = 4  # times a shift: there a step with it leaves over half of a mode


class Steering:
    """Chooses the shifts of an `Iteration`. Collective throughout.

    ADI amplifies every unstable mode that the inputs excite. So a residual that falls shows that
    none is left, and one that does not fall shows where to look for them.
    """

    def __init__(
        self, dynamics: Dynamics, most_unstable: int, finest: float, wants_dual: bool = False
    ) -> None:
        """`finest` is the best accuracy that is likely to be asked for, if it saves work.

        With `wants_dual`, the factors also serve a `DualSpace`, where that pays.
        """
        system, self._regular = dynamics.system, dynamics.projector is None
        self._system, self._most_unstable, self.finest = system, most_unstable, finest
        saved = system.checkpoint.recall("adi")
        ends = saved["spectrum"].tolist() if saved else None
        self.spectrum = Spectrum(*ends) if ends else estimate_spectrum(dynamics)
        log.info("Poles: from %.2g to %.2g rad/s", self.spectrum.slowest, self.spectrum.fastest)
        self._real_spectrum = system.pencil.looks_elliptic
        self.dual = DualSpace(system, self.spectrum, wants_dual)
        self.gave_up: GaveUp | None = None  # at a pole on the axis
        if saved:
            self._restore(saved)
        else:
            self.restart(system.no_split())
            if system.pencil.is_undamped:  # ADI would take long to come upon one of its poles
                self._deflate(1j * self.spectrum.slowest)
        system.checkpoint.follow("adi", self._state)
        if not saved:
            system.checkpoint.offer()

    def restart(self, unstable: Split) -> None:
        """From the first step, without these poles."""
        self.adi = Iteration(self._system, unstable)
        self._space = RitzSpace(self._system, self.adi.weights, self._regular)
        self._planned: list[complex] = []

    def advance_to(self, accuracy: float, most_columns: int) -> None:
        def goes_on() -> bool:
            is_unfinished = self.adi.error > accuracy and self.adi.columns < most_columns
            return is_unfinished and not self.gave_up

        while goes_on():
            self._planned = self._planned or self._plan(accuracy)
            if self._step(accuracy) and goes_on():
                self._watch()
            self._system.checkpoint.offer()
        self._planned = []

    def _plan(self, accuracy: float) -> list[complex]:
        """Shifts that are optimal for a real spectrum, or that the residual's own modes ask for."""
        system, adi, shifts = self._system, self.adi, []
        if self._real_spectrum:
            rational, reduction = RationalFunction(self.spectrum, adi.shifts), accuracy / adi.error
            # The residual is an average over modes, most of them damped more than the weakest.
            level = 1.5 * reduction * adi.residual
            if system.pencil.is_symmetric:  # otherwise what is still left lies off the real axis
                level = min(level, rational.largest * max(reduction, 1 / 2))
            shifts = system.ranks.on_root(lambda: rational.cycle(level, self._costs))
        if not shifts:
            modes = self._modes()
            shifts = system.ranks.on_root(lambda: shifts_for(modes, system.is_real, self._costs))
            if system.pencil.looks_elliptic and not system.is_small:
                shifts += self._above(max(map(abs, shifts)), accuracy)
        poles, near = adi.unstable_model.poles, tuning.AT_A_POLE
        return [s + 2 * near * s.real * bool(any(abs(poles - s) < near * s.real)) for s in shifts]

    def _above(self, modulus: float, accuracy: float) -> list[complex]:
        """The shifts for the modes far above this one, which stay nearly real in any flow.

        Ritz values show only what leads the residual now, and would return to each several times.
        """
        adi, fastest = self.adi, self.spectrum.fastest
        if (slowest := FAR_ABOVE * modulus) >= fastest / 2:
            return []
        rational = RationalFunction(Spectrum(slowest, fastest), adi.shifts, adi.residuals[1:])
        level = accuracy / adi.error * adi.residual
        return self._system.ranks.on_root(lambda: rational.cycle(level, self._costs))

    def _costs(self, shift: complex) -> tuple[float, float]:
        """The work of preparing a shift and of one step with it, as the rules for shifts see it."""
        solver = self._system.solver
        # Columns of Z cost dense work later. Where that outweighs the factorisations, a new shift
        # is priced like one step, so that no column is wasted on a shift that has done its job.
        is_dense_work = self._system.is_small or self.adi.columns > tuning.MANY_COLUMNS
        if is_dense_work and not self._real_spectrum:
            return 1.0, 2.0 if shift.imag and self._system.is_real else 1.0
        cost = solver.cost(shift)
        return cost.prepare, (cost.column + solver.model.handling) * self.adi.W.shape[1]

    def _step(self, accuracy: float) -> bool:
        """Take the next planned shift. Returns False if it was an unstable pole."""
        shift = self._planned.pop(0)
        try:
            self._space.add(self.adi.advance(shift, accuracy, self.finest), self._ritz_width)
            self.dual.extend(shift)
        except ShiftError as error:
            if error.singular and self._deflate(shift):
                return False
            raise
        log.debug("ADI: step %d, residual %.1e", len(self.adi.steps), self.adi.residual)
        return True

    def _watch(self) -> None:
        """See that the shifts deliver, and look for the cause where they do not."""
        shift = self.adi.shifts[-1]
        if self._has_grown():
            self._planned = []
            if not self._deflate():  # a far from normal model does this for a while
                self._real_spectrum = False
        elif self._real_spectrum:
            if not self._planned and self._lags() and not self._deflate():
                self._real_spectrum = False
        elif self._planned[:1] != [shift] and self._pays_to_repeat():
            self._planned.insert(0, shift)
        elif self._planned[:1] != [shift]:
            searches, rest = divmod(len(self._multiplicities()), tuning.FIRST_SEARCH)
            if rest == 0 and searches.bit_count() == 1:
                self._deflate()

    def _has_grown(self) -> bool:
        """Whether the last step took the residual far above its least since the last such alarm."""
        least, alarm = np.inf, False
        for residual in self.adi.residuals:
            alarm = residual > 2 * tuning.SUSPECT * least
            least = residual / 2 if alarm else min(least, residual)
        return alarm

    def _lags(self) -> bool:
        """Whether the residual is far above what the shifts leave of a real spectrum."""
        bound = RationalFunction(self.spectrum, self.adi.shifts).largest
        return self.adi.residual > tuning.SUSPECT * bound

    def _multiplicities(self) -> list[int]:
        """How often each shift was taken in a row."""
        return [len(list(run)) for _, run in groupby(self.adi.shifts)]

    def _pays_to_repeat(self) -> bool:
        """Whether the last step gained more for its work than its shift has, on average.

        Where the residual falls steadily, as in diffusion, the whole run's average counts too.
        """
        (prepare, step), taken = self._costs(self.adi.shifts[-1]), self._multiplicities()[-1]
        if prepare <= step:
            return False
        first, previous, last = np.log(np.array(self.adi.residuals)[[-1 - taken, -2, -1]])
        average = (first - last) * step / (2 * prepare + taken * step)
        if self._system.pencil.looks_elliptic:
            work = len(self._multiplicities()) * prepare + len(self.adi.shifts) * step
            average = max(average, -last * step / work)
        return bool(previous - last > max(tuning.LEAST_GAIN, average))

    @property
    def _ritz_width(self) -> int:
        """It doubles with the shifts, since many lightly damped modes need a larger space."""
        system = self._system
        # A symmetric pencil needs Ritz values only in an emergency.
        width = 8 if system.pencil.looks_definite else 64 if system.is_small else 16
        doublings = (len(self._multiplicities()) // tuning.FIRST_SEARCH).bit_length()
        return min(width << doublings, tuning.WIDEST_RITZ_SPACE)

    def _modes(self) -> Modes:
        return self._space.modes(self.adi.W / self.adi.input_sizes, self._ritz_width)

    def _deflate(self, target: complex | None = None) -> bool:
        """Look for unstable poles, and start again without them if there are any."""
        if target is None and (target := self._modes().suspect()) is None:
            return False
        known = self.adi.unstable
        found = with_unstable_near(self._system, known, target, self.spectrum, self._most_unstable)
        if isinstance(found, GaveUp):
            self.gave_up = found
        elif found is not known:
            self.restart(found)
        return found is not known

    def _state(self) -> State:
        # A symmetric pencil can rebuild its Ritz space in the emergency that needs it.
        ritz = {} if self._system.pencil.looks_definite else self._space.state()
        return {
            **self.adi.state(),
            **ritz,
            "spectrum": astuple(self.spectrum),
            "real_spectrum": self._real_spectrum,
            "planned_shifts": self._planned,
            "solve_accuracy": self.finest if self.adi.inexact else 0.0,
        }

    def _restore(self, state: State) -> None:
        self.restart(Split(self._system.pencil, state["V"].rows, state["Y"].rows))
        self.adi.restore(state, inexact=state["solve_accuracy"] > 0)
        if "ritz_columns" in state:
            self._space.restore(state)
        self._real_spectrum = state["real_spectrum"]
        self._planned = state["planned_shifts"].tolist()
        self.finest = state["solve_accuracy"] or self.finest

"""Growing the projection's basis shift by shift, until the bounds on its error are met.

At the shift σ, a step solves with σE − A for the projection's own residual at jσ. With exact solves
those columns span ADI's. A loose solve only gives a poorer column, which the next residual shows.
But the steps then mend it at jσ alone, so the frequencies between the shifts are tested as well.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse.checkpoint import State, Tall
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.parallel.memory import free_memory
from lrtan_sparse.progress import log
from lrtan_sparse.record import Residual
from lrtan_sparse.solvers.system import System
from lrtan_sparse.surrogates.adi.bounds import SPACING, Bounds, Goals
from lrtan_sparse.surrogates.adi.columns import Columns
from lrtan_sparse.surrogates.surrogate import Unsuitable

_MOST_COLUMNS = 4000  # the dense work grows with their cube
_USUAL_COLUMNS, _WORKSPACE = 15, 10  # for each port: of the basis, and of the residuals beside it
_SOLVER_BYTES = 80  # for each entry of A: multigrid, and the matrices of a complex shift
_MOST_STEPS = 30  # at one shift, where each gains a factor of 6 or more
_MINOR = 1e-2  # a direction with this share of the largest energy can wait for the next step
_LOOSEST, _TIGHTEST = 0.1, 0.003  # of a column's solve: a step at jσ gains less than that anyway
_SPARE = 6  # a solve aims this far below its limit: an iteration is cheaper than a further step
_TIGHTEST_AT_ZERO = 1e-6  # there a step gains all that its solve does
_ROUNDING = 1e-20  # of a port's energy, which is the square of a residual
_SLACK = 2  # an error this far above its goal is not worth another visit
_CLOSEST = 0.2  # decades: frequencies that are nearer than this need none between them
_SAME_SPAN = 1e-10  # a share of the residuals' squares that is only the rounding of the solves
_DEPENDENT = 1e-14  # of a port's squared length: what is left of it beside the others


class Ports:
    """The independent ones among the columns of B and Cᵀ, as `loads`. All are `loads @ mix`."""

    def __init__(self, system: System) -> None:
        blocks, inner = (system.B, system.Ct), system.layout.inner
        gram = np.block([[inner(X, Y) for Y in blocks] for X in blocks])
        self._chosen, self.mix = system.ranks.on_root(lambda: _independent(gram))
        self._system = system

    def __len__(self) -> int:
        return len(self._chosen)

    @property
    def loads(self) -> Array:
        B, Ct = self._system.B, self._system.Ct
        if np.array_equal(self._chosen, np.arange(B.shape[1])):
            return B
        return side_by_side(B, Ct)[:, self._chosen]

    def projected(self, columns: Columns) -> Array:
        return np.hstack([columns.B, columns.Ct])[:, self._chosen]


def _independent(gram: Array) -> tuple[Array, Array]:
    """By Cholesky's method in the given order, which prefers the inputs."""
    left, chosen = gram.copy(), list[int]()
    for k in range(len(gram)):
        if left[k, k] > _DEPENDENT * len(gram) * gram[k, k]:
            chosen.append(k)
            left -= np.outer(left[k], left[k] / left[k, k])
    scale = np.sqrt(gram.diagonal()[chosen])[:, None]
    unit = gram[chosen] / scale
    return np.array(chosen, int), np.linalg.solve(unit[:, chosen] / scale.T, unit) / scale


class Sweep:
    """Collective throughout. Raises Unsuitable where it gives up."""

    def __init__(self, system: System, ports: Ports, norm: str) -> None:
        self._system, self._ports, self.columns = system, ports, Columns(system)
        self.bounds = Bounds(system.D, norm, np.zeros(sum(system.D.shape)))
        self.progress: list[Residual] = []  # after each shift: the columns, and the residual there
        self._untested: list[float] = []  # frequencies between shifts with loose solves
        ranks, rows = system.ranks, max(1, system.layout.count)
        free = free_memory(ranks.on_this_node()) - _SOLVER_BYTES * system.pencil.terms[0].nnz
        room = min(ranks.gather(free / system.B.itemsize / rows)) - _WORKSPACE * len(ports)
        self._most_columns = min(_MOST_COLUMNS, room)
        if self._most_columns < _USUAL_COLUMNS * len(ports):
            raise Unsuitable("its basis would be too large")

    @property
    def size(self) -> int:
        """Of the basis that the bounds are for. True solves add further columns."""
        return self.progress[-1].columns

    def meet(self, goals: Goals, fastest: float) -> tuple[Array, Array]:
        """Returns the modes of the projection."""
        if not self.progress:
            self._visit(0.0, goals)
        most_h2 = _SLACK * goals.h2
        while True:
            modes = self._system.ranks.on_root(self._modes)
            shifts = self._shifts(modes[0].min(), fastest)
            while not (pending := [w for w in shifts if self._is_pending(w, goals)]):
                if self.bounds.h2_error <= most_h2:
                    return modes
                goals = replace(goals, h2=goals.h2 / _SLACK)
            for omega in set(pending) - self.bounds.responses.keys():
                self._solve(omega)
            if len(self.columns) == self.progress[0].columns:
                self._rough_in([omega / np.sqrt(SPACING) for omega in pending], goals)
            for omega in pending:
                if self._is_pending(omega, goals):
                    self._visit(omega, goals)
                # Those just below it can use its hierarchy of multigrid.
                while below := [w for w in self._untested if w < omega]:
                    self._visit(max(below), goals)

    def _rough_in(self, shifts: list[float], goals: Goals) -> None:
        """One step at each shift between the others.

        A shift helps over decades, so this saves a third of the columns. It also shows the H2 norm
        that errors are held against.
        """
        bounds = self.bounds
        for omega in reversed(shifts):
            if (X := self._new_columns(omega, goals)) is not None:
                self._extend(X, omega)
            bounds.forget(omega)
        for omega in list(bounds.responses):
            self._solve(omega)

    def _extend(self, X: Array, omega: float) -> None:
        if not self.columns.extend(X):
            raise Unsuitable("rounding has stopped it")
        if len(self.columns) > self._most_columns:
            raise Unsuitable("its basis would be too large")
        log.debug("ADI: %d columns, at the shift %.2g", len(self.columns), omega)

    def _modes(self) -> tuple[Array, Array]:
        try:
            return self.columns.modes(self.size)
        except la.LinAlgError:
            raise Unsuitable("the model is not definite") from None

    def _shifts(self, slowest: float, fastest: float) -> list[float]:
        """From 0, on a ladder that no scaling of the unknowns changes."""
        unit = self._system.pencil.mean_rate * SPACING ** (1 / np.pi)
        low, high = np.ceil(np.log(np.array([slowest / 2, fastest]) / unit) / np.log(SPACING))
        known = np.array(list(self.bounds.energies))
        ladder = unit * float(SPACING) ** np.arange(low, max(low, high) + 1)
        # Those of a checkpoint may differ in their last digits.
        return sorted(
            [
                *known.tolist(),
                *self._untested,
                *(w for w in ladder.tolist() if not np.isclose(known, w, atol=0).any()),
            ]
        )

    def _is_pending(self, omega: float, goals: Goals) -> bool:
        if omega not in self.bounds.energies:
            return True
        return bool((self.bounds.energies[omega] > _SLACK * self._allowed(omega, goals)).any())

    def _allowed(self, omega: float, goals: Goals) -> Array:
        allowed, least = self.bounds.allowed(omega, goals), _ROUNDING * self.bounds.units
        if omega and (allowed < least).any():
            raise Unsuitable("some ports have next to no effect on the others")
        return np.maximum(allowed, least)

    def _visit(self, omega: float, goals: Goals) -> None:
        log.debug("ADI: %d columns, at the shift %.2g", len(self.columns), omega)
        steps = 0
        while (X := self._new_columns(omega, goals)) is not None:
            self._extend(X, omega)
            if (steps := steps + 1) == _MOST_STEPS:
                raise Unsuitable("it converges too slowly")
        self._untested = [w for w in self._untested if w != omega]
        if omega and self._system.solver.is_iterative(complex(omega)):
            self._test_beside(omega, steps)
        units, energies = self.bounds.units, self.bounds.energies[omega]
        residual = np.sqrt((energies[units > 0] / units[units > 0]).max())
        self.progress.append(Residual(len(self.columns), float(residual)))
        self._system.checkpoint.offer()

    def _test_beside(self, omega: float, steps: int) -> None:
        """Halve the gaps to its neighbours: a decade's after any step, and others after several."""
        known = np.array([w for w in (*self.bounds.energies, *self._untested) if w])
        for side in 1, -1:
            gaps = side * np.log(known / omega) / np.log(SPACING)
            gap = float(gaps[gaps > 0].min(initial=1.0))
            if gap > _CLOSEST and steps > (gap < 3 / 4):
                self._untested.append(omega * SPACING ** (side * gap / 2))

    def _solve(self, omega: float) -> Array:
        """The projection's solutions for the loads, whose response is noted."""
        x = self.columns.solutions(omega, self._ports.projected(self.columns))
        inputs = self._ports.mix[:, : self._system.D.shape[1]]
        self.bounds.responses[omega] = self.columns.Ct.T @ x @ inputs
        return x

    def _new_columns(self, omega: float, goals: Goals) -> Array | None:
        """None if the bounds at this frequency are met."""
        system, columns, bounds, shift = self._system, self.columns, self.bounds, complex(omega)
        mix, x = self._ports.mix, self._solve(omega)
        R = columns.residuals(omega, x, self._ports.loads)
        parts = la.block_diag(mix, mix) if omega else mix
        if omega and not system.solver.is_iterative(shift):
            # After exact solves, the real and the imaginary parts span the same space.
            Q = combine(R, system.layout.whitening(R, _SAME_SPAN))
            R, parts = Q, system.layout.inner(Q, R) @ parts
        Z = system.solver.estimate(shift, R)
        gram = parts.T @ system.layout.inner(R, Z) @ parts
        bounds.note(omega, gram)
        energies = bounds.energies[omega]
        if omega == 0:
            known = np.einsum("ij,ij->j", np.hstack([columns.B, columns.Ct]), x @ mix)
            bounds.units = abs(known) + energies
        allowed = (
            self._allowed(omega, goals) if len(columns) else goals.steady * bounds.units / SPACING
        )
        if system.ranks.all((energies <= allowed).all()):
            return None
        weights = np.tile(
            1 / np.sqrt(np.where(allowed > 0, allowed, np.inf)), len(gram) // len(allowed)
        )
        excess, U = system.ranks.on_root(
            lambda: _dominant(gram * np.outer(weights, weights), len(mix), omega)
        )
        U = parts @ (weights[:, None] * U)
        tolerances = np.clip(
            excess**-0.5 / _SPARE, _TIGHTEST if omega else _TIGHTEST_AT_ZERO, _LOOSEST
        )
        R = combine(R, U)
        Z = combine(Z, U)
        return system.solver.improve(shift, R, Z, tolerances)

    def state(self) -> State:
        bounds = self.bounds
        return {
            "basis": Tall(self.columns.V),
            "frequencies": list(bounds.energies),
            "energies": list(bounds.energies.values()),
            "responses": [bounds.responses[omega] for omega in bounds.energies],
            "coherences": list(bounds.coherences.values()),
            "units": bounds.units,
            "untested": self._untested,
            "columns": [entry.columns for entry in self.progress],
            "residuals": [entry.residual for entry in self.progress],
        }

    def restore(self, state: State) -> None:
        bounds, omega = self.bounds, np.asarray(state["frequencies"]).tolist()
        self.columns.append(state["basis"].rows)
        bounds.units, self._untested = state["units"], np.asarray(state["untested"]).tolist()
        bounds.energies = dict(zip(omega, state["energies"], strict=True))
        bounds.coherences = dict(zip(omega, state["coherences"], strict=True))
        bounds.responses = dict(zip(omega, state["responses"], strict=True))
        columns, residuals = (np.asarray(state[key]).tolist() for key in ("columns", "residuals"))
        self.progress = list(map(Residual, columns, residuals))


def _dominant(gram: Array, most: int, omega: float) -> tuple[Array, Array]:
    """The combinations of residuals that exceed their limits, and by what factors."""
    values, vectors = np.linalg.eigh((gram + gram.T) / 2)
    if values[0] < -_MINOR * values[-1]:
        raise Unsuitable("the model is not definite")
    least = max(min(1, values[-1]), _MINOR * values[-1] * bool(omega), _DEPENDENT * values[-1])
    count = min(most, np.count_nonzero(values >= least))
    return values[-count:], vectors[:, -count:]

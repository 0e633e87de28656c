"""The surrogate of symmetric diffusion: the model projected on ADI's own columns.

Its error is the product of two residuals, so half the steps and half the digits of each solve do.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lrtan_sparse.checkpoint import State, digest
from lrtan_sparse.dense.points import Point, merged
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.steady import EXACT_STEADY
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.deflated import DeflatedSolver
from lrtan_sparse.solvers.shifted import ShiftError
from lrtan_sparse.solvers.system import System
from lrtan_sparse.surrogates.adi.bounds import Goals
from lrtan_sparse.surrogates.adi.sweep import Ports, Sweep
from lrtan_sparse.surrogates.lifting import lifting_basis
from lrtan_sparse.surrogates.spectrum import Spectrum
from lrtan_sparse.surrogates.surrogate import (
    CHECK_MARGIN,
    Checks,
    ExactRows,
    Snapshot,
    Unsuitable,
)
from lrtan_sparse.tuning.solvers import CORRECTION, SINGULAR

_FINEST = 1e-11  # below this, the rounding of the projection counts
_ONE_SIDED = 4  # times the ports on the thin side: with more in all, ADI on that side is quicker
_TWO_SIDED_DOWN_TO = 3e-5  # a tolerance, with sensors apart: below it, plain ADI is as quick
_BEYOND_CELLS = 3  # the fastest pole over the largest ratio of the diagonals, on usual elements


class ProjectedAdi:
    """Collective throughout. Raises Unsuitable where plain ADI has to take over."""

    stage = "ADI"

    def __init__(self, system: System, norm: str, tolerance: float | None) -> None:
        """`norm` is the one of single channels that the surrogate must serve, or else "h2"."""
        pencil = system.pencil
        if not (system.is_real and pencil.looks_definite) or isinstance(
            system.solver, DeflatedSolver
        ):
            raise Unsuitable("the model is not symmetric and definite")
        self._system, self._ports = system, Ports(system)
        if not (system.checkpoint.recall("columns") or _pays(system, len(self._ports), tolerance)):
            raise Unsuitable("plain ADI is quicker")
        rates = -pencil.terms[1].diagonal(system.layout.first) / pencil.mass_diagonal
        self._fastest = _BEYOND_CELLS * float(system.ranks.max(rates.max(initial=0)))
        self._sweep, self._amplification = Sweep(system, self._ports, norm), 1.0
        self._snapshot: Snapshot[StateSpace]
        self._modes: tuple[Array, Array]  # of the snapshot
        self._shown: float | None = None  # the amplification of the latest snapshot
        if saved := system.checkpoint.follow("columns", self._state):
            self._sweep.restore(saved)
            self._amplification = saved["amplification"]

    def _state(self) -> State:
        return {**self._sweep.state(), "amplification": self._amplification}

    def _refuse_runaway(self) -> None:
        """A stable body gets warmer everywhere if it is heated everywhere.

        Where the maximum principle holds, that proves stability. A projection could not, since it
        leaves out the modes that the ports hardly reach.
        """
        system = self._system
        sources = system.pencil.row_sums(system.pencil.weights(0j))
        try:  # the residual must be small in each single row
            x = system.solver.solve(0j, sources, False, 0.1 / np.sqrt(system.layout.size))
        except ShiftError as error:
            raise Unsuitable("the model has a pole at 0") if error.singular else error from None
        if not system.ranks.all(((x > 0) & (x < SINGULAR)).all()):
            raise Unsuitable("the model may not be stable")

    def tighten(self, accuracy: float) -> Snapshot[StateSpace]:
        system, sweep, bounds = self._system, self._sweep, self._sweep.bounds
        if accuracy < _FINEST:
            raise Unsuitable("rounding would limit it")
        if not sweep.progress:
            self._refuse_runaway()
        self._amplification = self._shown or self._amplification
        channels = accuracy * self._amplification
        goals = Goals(accuracy, channels, min(channels, EXACT_STEADY * CHECK_MARGIN))
        rates, shapes = sweep.meet(goals, self._fastest)
        self._modes = rates, shapes
        system.solver.release_factors()
        modal = system.ranks.on_root(lambda: self._modal(rates, shapes))
        model = system.ranks.on_root(modal.input_normal)
        error = max(bounds.h2_error, _FINEST / 10)
        if bounds.norm != "h2":
            self._shown = max(bounds.channel_error, _FINEST / 10) / error
        log.info(
            "ADI: projected on %d columns, error of the surrogate below %.1e", len(rates), error
        )
        self._snapshot = Snapshot(
            model=model,
            modal=modal,
            unstable=model.leading(0),
            D=system.D,
            norm=float(np.linalg.norm(model.C)),
            spectrum=Spectrum.around(rates.min(), self._fastest, system.pencil.mean_rate),
            kind="adi",
            error=error,
            amplification=self._shown or 0.0,
            convergence=tuple(sweep.progress),
        )
        return self._snapshot

    def _modal(self, rates: Array, shapes: Array) -> StateSpace:
        columns = self._sweep.columns
        B, Ct = (shapes.T @ X[: len(shapes)] for X in (columns.B, columns.Ct))
        return StateSpace(np.diag(-rates), B, Ct.T, in_schur_form=True)

    def _residuals(self, omega: float, mix: Array) -> tuple[Array, Array]:
        """The projection's solutions for some combinations of the loads, and their residuals."""
        columns, loads = self._sweep.columns, self._ports.loads
        (rates, shapes), small = self._modes, self._ports.projected(columns) @ mix
        if omega:  # by the snapshot's modes, which saves a dense factorisation
            x = _joined(shapes.T @ _apart(small[: len(shapes)])) / (rates + 1j * omega)[:, None]
            x = _joined(shapes @ _apart(x))
            x = np.pad(x, [(0, len(small) - len(x)), (0, 0)])
        else:
            x = columns.solutions(omega, small)
        parts = (combine(loads, part.copy()) for part in (mix.real, mix.imag))
        return x, columns.residuals(omega, x, *parts)

    def _key(self, name: str, point: complex, *more: Array) -> str:
        """A run that has gone on from a checkpoint finds the same points but for rounding."""
        return digest(name, self._sweep.size, np.complex64(point), *more)

    def exact_rows(self, points: Sequence[Point]) -> ExactRows:
        """A transposed solve corrects the projection's own row, and joins the basis.

        A projection interpolates the large model wherever its basis holds the row.
        """
        system, columns = self._system, self._sweep.columns
        outputs = self._ports.mix[:, system.D.shape[1] :]
        for point in sorted(merged(points), key=lambda point: abs(point.value)):
            U = point.directions / np.linalg.norm(point.directions)
            key = self._key("row", point.value, (U @ U.conj().T).round(6) + 0.0)
            if not point.value or system.checkpoint.known(key) is not None:
                continue  # the sweep has solved at 0
            log.debug("Exact solves: at %.3g rad/s", point.value.imag)
            R = self._residuals(point.value.imag, outputs @ point.directions.conj())[1]
            Y = system.solver.solve(point.value, _joined(R), True, CORRECTION)
            columns.extend(side_by_side(Y.real, Y.imag))
            system.checkpoint.note(key, np.array(len(columns)))
        log.debug("Exact solves: projecting on %d columns", len(columns))
        model = system.ranks.on_root(
            lambda: self._modal(*columns.modes(len(columns))).input_normal()
        )
        return ExactRows.of_exact(model, points)

    def check(self, frequencies: Sequence[float], error: float) -> Checks:
        system = self._system
        responses = {
            omega: system.checkpoint.once(self._key("check", omega), partial(self._response, omega))
            for omega in frequencies
        }
        system.solver.release_factors()
        return Checks(responses)

    def _response(self, omega: float) -> Array:
        """The projection misses the product of two residuals, and one digit of that will do."""
        system, columns = self._system, self._sweep.columns
        right, left = np.hsplit(self._ports.mix, [system.D.shape[1]])
        x, R = self._residuals(omega, np.eye(len(self._ports)))
        log.debug("Checks: at %.3g rad/s", omega)
        rounding = system.layout.inner(columns.V, R)  # x sees only the rounding of this
        loads = self._ports.projected(columns) + (_joined(rounding) if omega else rounding)
        G = left.T @ (x.T @ loads) @ right
        if not omega:  # the sweep has solved there
            return G
        thin, wide = (right, left) if right.shape[1] <= left.shape[1] else (left, right)
        R = _joined(R)
        X = system.solver.solve(1j * omega, combine(R, thin + 0j), False, CORRECTION)
        missed = wide.T @ system.ranks.sum(R.T @ X)
        return G + (missed if thin is right else missed.T)

    def lifting(self, model: StateSpace) -> Array:
        return lifting_basis(self._system, self._snapshot.unstable, model, self._snapshot.spectrum)


def _pays(system: System, ports: int, tolerance: float | None) -> bool:
    """Where solves are as cheap as on a 2D mesh, the products with the basis outweigh them."""
    solver, thin = system.solver, min(system.D.shape)
    if not 0 < ports <= _ONE_SIDED * thin:
        return False
    if solver.is_iterative(1 + 0j):  # the last digits are dear, since loose columns lack them
        return ports <= max(system.D.shape) or (tolerance or 0) >= _TWO_SIDED_DOWN_TO
    plain, projected = solver.model.adi(thin), solver.model.projection(ports)
    return projected < plain


def _apart(X: Array) -> Array:
    """The real and the imaginary parts side by side, for a quick product with a real matrix."""
    return np.hstack([X.real, X.imag])


def _joined(parts: Array) -> Array:
    """The inverse of `_apart`."""
    real, imag = np.hsplit(parts, 2)
    return real + 1j * imag

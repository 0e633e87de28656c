"""The surrogate of a low-rank ADI factor Θ ≈ Z Z*, without Z itself.

With the small model (S, Bs, CZ), the identities are A Z = E Z S − W Bs* and B = E Z Bs + W.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import digest
from lrtan_sparse.dense.points import Point, merged
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.errors import GaveUp
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.groups import in_groups
from lrtan_sparse.solvers.system import System
from lrtan_sparse.surrogates.adi.iteration import surrogate_of
from lrtan_sparse.surrogates.adi.steering import Steering
from lrtan_sparse.surrogates.lifting import lifting_basis
from lrtan_sparse.surrogates.surrogate import Checks, ExactRows, Surrogate, SurrogateModel, h2_norm
from lrtan_sparse.transforms.algebraic import Dynamics


class AdiSurrogate(Surrogate):
    """Low-rank ADI (Li and White, 2004), for any first-order model."""

    def __init__(
        self,
        dynamics: Dynamics,
        most_unstable: int,
        finest: float = tuning.ROUNDING,
        row_tolerance: float = 0.0,
        most_columns: int | None = None,
    ) -> None:
        """`finest` is the best accuracy that is likely to be asked for, if it saves work.

        An iterative solve for an exact row may stop at `row_tolerance`. With `most_columns` it
        gives up there, for another surrogate to take over.
        """
        self._row_tolerance, self._most_columns = row_tolerance, most_columns
        self._system = dynamics.system
        self._steering = Steering(dynamics, most_unstable, finest, wants_dual=row_tolerance > 0)
        self._floor = tuning.ROUNDING if dynamics.projector is None else tuning.EXACT
        self._key = ""  # names the latest model in a checkpoint, for results that depend on it

    def tighten(self, accuracy: float) -> SurrogateModel | GaveUp:
        steering, accuracy = self._steering, self._reachable(max(accuracy, self._floor))
        steering.advance_to(accuracy, self._most_columns or tuning.MOST_DENSE)
        adi = steering.adi
        error = max(adi.error, steering.finest * adi.inexact)
        if steering.gave_up or (self._most_columns and error > accuracy):
            self._system.solver.release_factors()
            return steering.gave_up or GaveUp("ADI needs more columns than the model has states")
        log.info("ADI: %d columns, error of the surrogate about %.1e", adi.columns, error)
        model = surrogate_of(adi.steps, self._system)
        obstacle = (
            f"ADI did not converge: it ran out of steps with an error of about {error:.1e}, so the "
            "error figure is only a rough one. The model may have very many lightly damped modes. "
            "Set reduction.gramian to 'band', with a band."
        )
        self._model = SurrogateModel(
            model=model,
            unstable=adi.unstable_model,
            D=self._system.typed_D,
            norm=h2_norm(model, adi.unstable_model),
            spectrum=steering.spectrum,
            kind="adi",
            error=error,
            floor=self._floor,
            obstacle=obstacle if error > accuracy else "",
            convergence=adi.convergence,
        )
        self._key = digest("adi", model.B, model.C)
        return self._model

    def _reachable(self, accuracy: float) -> float:
        """The accuracy to aim for, which earlier iterative solves may limit."""
        steering = self._steering
        if accuracy >= steering.finest:
            return accuracy
        if steering.adi.inexact and (not self._key or steering.adi.error > steering.finest):
            return steering.finest  # all that the solves so far allow, and it may be enough
        steering.finest = max(accuracy / 10, tuning.ROUNDING)
        if steering.adi.inexact:  # no later step can make up for solves that were too loose
            log.info("ADI starts again, with more accurate solves")
            steering.restart(steering.adi.unstable)
        return accuracy

    def exact_rows(self, points: Sequence[Point]) -> ExactRows:
        """yW = U*C (sE − A)⁻¹ W at each point, by one transposed solve for each row.

        Up to an all-pass factor, yW is what the surrogate misses of U* G(s). That is small, so an
        iterative solve needs only a few digits of y.
        """
        ascending = sorted(merged(points), key=lambda point: abs(point.value))
        needed = tuning.INTERPOLATION / max(self._model.error, tuning.INTERPOLATION)
        tolerance = max(min(tuning.LOOSEST, needed), self._row_tolerance)
        checkpoint, name = self._system.checkpoint, f"rows-{self._key}"
        keys = {point.value: digest(name, point.value, point.directions) for point in ascending}

        def rows_at(system: System, W: Array, point: Point) -> Array:
            log.debug("Exact solves: at %.3g rad/s", point.frequency)
            right = combine(system.Ct, point.directions.conj())
            return system.ranks.sum(system.solver.solve(point.value, right, True, tolerance).T @ W)

        system, W, new = self._system, self._steering.adi.W, []
        system.solver.release_factors()  # only now, since more steps would reuse their analysis
        wanted = [point for point in ascending if checkpoint.known(keys[point.value]) is None]
        for point in wanted:
            right = combine(system.Ct, point.directions.conj())
            if (y := self._steering.dual.solve(point.value, right, tolerance)) is None:
                new.append(point)
            else:
                checkpoint.note(keys[point.value], system.ranks.sum(y.T @ W))
        if served := len(wanted) - len(new):
            log.info("Exact solves: %d frequencies from the factors of ADI's shifts", served)
        solved = in_groups(system, W, new, rows_at)
        for point, yW in zip(new, solved, strict=True):
            checkpoint.note(keys[point.value], yW)
        rows = {value: np.asarray(checkpoint.known(key)) for value, key in keys.items()}
        return ExactRows(self._model.model, rows)

    def check(self, frequencies: Sequence[float], error: float) -> Checks:
        system, name, responses = self._system, f"check-{self._key}", {}
        system.solver.release_factors()
        for omega in frequencies:
            log.debug("Checks: at %.3g rad/s", omega)
            solve = partial(self._response, complex(0, omega), error)
            responses[omega] = system.checkpoint.once(digest(name, omega, error), solve)
        system.solver.release_factors()
        return Checks(responses)

    def _response(self, s: complex, error: float) -> Array:
        """G(s) by a true solve."""
        system, adi, model = self._system, self._steering.adi, self._model.model
        if adi.inexact or not system.solver.is_iterative(s):
            return system.response(s, tuning.CHECK_MARGIN * error)
        # G − Gs is C (sE − A)⁻¹ W times an all-pass factor, and two digits of that come cheaply.
        if (y := self._steering.dual.solve(s, system.Ct, tuning.CHECK_MARGIN)) is None:
            missed = system.C(system.solver.solve(s, adi.W, tolerance=tuning.CHECK_MARGIN))
        else:
            missed = system.ranks.sum(y.T @ adi.W)

        def total() -> Array:
            states = la.solve(s * np.eye(model.order) - model.A, model.B)
            unstable = adi.unstable_model.response(np.array([s]))[0]
            return model.C @ states + missed - missed @ model.B.conj().T @ states + unstable

        return system.ranks.on_root(total)

    def lifting(self, model: StateSpace) -> Array:
        return lifting_basis(self._system, self._model, model)

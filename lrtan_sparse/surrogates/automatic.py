"""`gramian: auto` for a first-order model: the dense Gramian or ADI, whichever is quickest."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.surrogates.adi.projected import ProjectedAdi
from lrtan_sparse.surrogates.adi.surrogate import AdiSurrogate
from lrtan_sparse.surrogates.dense import DenseSurrogate, TooStiff
from lrtan_sparse.surrogates.surrogate import Checks, ExactRows, Snapshot, Surrogate, Unsuitable
from lrtan_sparse.transforms.algebraic import Dynamics
from lrtan_sparse.tuning.solvers import CORRECTION

# Up to these sizes a Schur form takes less time than ADI, which is quickest on real spectra.
_DENSE_FOR_DIFFUSION = 300
DENSE_OTHERWISE = 700
_DENSE_AS_RESCUE = 3000


def quickest(
    dynamics: Dynamics, most_unstable: int, finest: float, settings: ReductionSettings
) -> Surrogate[StateSpace]:
    """The paper's settings get plain ADI with accurate rows. Collective."""
    system = dynamics.system
    if system.order <= (_DENSE_FOR_DIFFUSION if system.pencil.looks_definite else DENSE_OTHERWISE):
        with suppress(TooStiff):
            return DenseSurrogate(dynamics)
    row_tolerance = 0.0 if settings.follows_paper else CORRECTION
    adi = partial(AdiSurrogate, dynamics, most_unstable, finest, row_tolerance)
    return _InTurn(dynamics, adi, settings)


class _InTurn:
    """The projection where it serves, then plain ADI, and the dense Gramian as a last resort."""

    stage = AdiSurrogate.stage

    def __init__(
        self, dynamics: Dynamics, adi: Callable[[], AdiSurrogate], settings: ReductionSettings
    ) -> None:
        self._dynamics, self._adi, system = dynamics, adi, dynamics.system
        self._may_be_dense = system.order <= _DENSE_AS_RESCUE
        self._chosen: Surrogate[StateSpace]
        may_project = not settings.follows_paper and dynamics.projector is None
        if may_project and system.checkpoint.recall("adi") is None:
            try:
                self._chosen = ProjectedAdi(system, settings.norms[-1], settings.tolerance)
                return
            except Unsuitable as reason:
                log.debug("ADI works without a projection, since %s", reason)
        system.checkpoint.forget("columns")
        self._chosen = adi()

    def tighten(self, accuracy: float) -> Snapshot[StateSpace]:
        system = self._dynamics.system
        if isinstance(self._chosen, ProjectedAdi):
            try:
                return self._chosen.tighten(accuracy)
            except Unsuitable as reason:
                log.info("ADI goes on without a projection, since %s", reason)
            system.checkpoint.forget("columns")
            del self._chosen
            self._chosen = self._adi()
        if self._may_be_dense and isinstance(self._chosen, AdiSurrogate):
            # For as long as its factor has fewer columns than the dense one would.
            if not (snapshot := self._chosen.tighten(accuracy, system.order)).obstacle:
                return snapshot
            self._may_be_dense = False
            with suppress(TooStiff):
                self._chosen = DenseSurrogate(self._dynamics)
        return self._chosen.tighten(accuracy)

    def exact_rows(self, points: Sequence[Point]) -> ExactRows | None:
        return self._chosen.exact_rows(points)

    def check(self, frequencies: Sequence[float], error: float) -> Checks:
        return self._chosen.check(frequencies, error)

    def lifting(self, model: StateSpace) -> Array:
        return self._chosen.lifting(model)

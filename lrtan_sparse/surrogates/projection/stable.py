"""The projected surrogate of a stable structure, over all frequencies."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense import mechanical
from lrtan_sparse.dense.points import Point, merged
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.errors import GaveUp
from lrtan_sparse.model import Array
from lrtan_sparse.splitting.spectrum import Spectrum
from lrtan_sparse.surrogates.projection.estimate import ProjectedResponse
from lrtan_sparse.surrogates.projection.surrogate import Projection
from lrtan_sparse.surrogates.schur import amid
from lrtan_sparse.surrogates.surrogate import ExactRows, SurrogateModel, h2_norm


class StableProjection(Projection):
    def _finished(self, accuracy: float) -> SurrogateModel | GaveUp:
        found = self._system.ranks.on_root(lambda: self._stable_part(self._response))
        if isinstance(found, GaveUp):
            return found
        modal, spectrum, dropped, self._feedthrough = found
        if self._congruent and self._feedthrough.any():
            return GaveUp("an input or output acts on an unknown without mass")

        def surrogate() -> SurrogateModel:
            model = modal.input_normal()
            norm = float(la.norm(model.C))
            return self._model(dropped, model=model, modal=modal, norm=norm, spectrum=spectrum)

        return self._system.ranks.on_root(surrogate)

    def exact_rows(self, points: Sequence[Point]) -> ExactRows | None:
        """A projection interpolates the large model wherever its basis holds the left solution."""
        space = self._space
        tolerance = tuning.INTERPOLATION / np.sqrt(max(self._error, tuning.INTERPOLATION))
        wanted = {self._off_axis(p.value.imag): p.directions for p in merged(points)}
        space.solve(wanted, tolerance, self._estimate.poles)
        if space.basis.columns == self._rounds[-1].columns:
            return None
        larger = self._on(space.basis.columns)
        found = self._system.ranks.on_root(lambda: self._stable_part(larger))
        return None if isinstance(found, GaveUp) else ExactRows(found[0])

    def _stable_part(
        self, response: ProjectedResponse
    ) -> tuple[StateSpace, Spectrum, float, Array] | GaveUp:
        """The model, its spectrum, the size of the unstable part that is dropped, and feedthrough.

        The projection of definite matrices is stable. That of others can have unstable poles of its
        own, which add no more to the response than its error. True ones need ADI, which finds all.
        """
        given, system = response.projected.structured, response.model.system
        exact = mechanical.with_massless_modes(given) if given.is_definite else given
        poles = (system if exact is given else response.descriptor(system.centre, exact)).poles
        if not len(poles) or abs(poles).max() > tuning.STIFFEST * abs(poles).min():
            return GaveUp("the poles span too many decades")
        system, D = response.descriptor(amid(poles), exact), 0 * self._system.typed_D
        if len(poles) < system.order:  # modes without mass follow the input at once
            system, D, slope = system.without_far_poles(tuning.BEYOND_POLES * abs(poles).max())
            gains = abs(D) + abs(system.inverted.C) @ abs(system.inverted.B)
            if (system.centre * abs(slope) > tuning.HALF_PRECISION * gains).any():
                return GaveUp("the response grows with frequency")
        whole = system.schur_form()
        spectrum = Spectrum.around(abs(poles).min(), abs(poles).max(), self._mean_rate)
        if why := spectrum.pole_on_axis(whole.poles):
            return why
        (unstable, stable), dropped = whole.unstable_and_stable(), 0.0
        if unstable.order:
            dropped = h2_norm(stable.leading(0), unstable) / h2_norm(
                stable.input_normal(), unstable
            )
        if dropped > self._error or any(map(response.is_true_pole, unstable.poles)):
            return GaveUp("the model is unstable")
        return stable, spectrum, dropped, D

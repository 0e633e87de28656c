"""`reduction.shift`: reducing G(s + σ), whose poles lie farther to the left."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.structured import Structured
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.transforms.transform import AnyRecord


@dataclass(frozen=True)
class Shift:
    sigma: float

    def apply(self, local: LocalModel) -> LocalModel:
        return replace(local, shift=local.shift + self.sigma)

    def undo(self, record: AnyRecord) -> AnyRecord:
        poles = record.poles + self.sigma
        note = f"Errors are measured on the line Re s = {self.sigma:g}, not on the axis."
        return replace(
            record,
            A=record.A + self.sigma * np.eye(record.order),
            unstable_poles=poles[poles.real >= -tuning.PASSIVITY_ROUNDING * abs(self.sigma)],
            points=tuple(replace(p, value=p.value + self.sigma) for p in record.points),
            _structured=record._structured and self._unshifted(record._structured),
            notes=(*record.notes, note),
            _large=record._large and partial(self._moved, record._large),
        )

    def _unshifted(self, model: Structured) -> Structured:
        """A structure's own matrices were never shifted."""
        if model.degree == 2:
            return model
        E, A = model.terms
        return replace(model, terms=np.array([E, A + self.sigma * E]))

    def _moved(self, response: Callable[[Array], Array], points: Array) -> Array:
        return response(points - self.sigma)

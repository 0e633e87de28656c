"""An undamped structure is reduced with a light damping, and returned without it."""

from dataclasses import dataclass, replace

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.mechanical import elastic_part
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.transforms.transform import AnyRecord


@dataclass(frozen=True)
class Undamped:
    """The reduction must be a Galerkin projection, so that the result is a structure again."""

    def apply(self, local: LocalModel) -> LocalModel:
        return replace(local, ratio=tuning.STAND_IN_DAMPING)

    def undo(self, record: AnyRecord) -> AnyRecord:
        assert record._structured is not None
        structure = replace(record._structured, ratio=0.0)
        elastic = elastic_part(structure)
        A, B, C = (X.copy() for X in (record.A, record.B, record.C))
        rigid = record.order - elastic.order
        A[rigid:, rigid:], B[rigid:], C[:, rigid:] = elastic.A, elastic.B, elastic.C
        omega = np.sqrt(structure.terms[-1].diagonal()[structure.rigid :])
        note = (
            "The structure has no damping, and neither has the reduced model. Its errors are those "
            f"that it would have with {tuning.STAND_IN_DAMPING:.0%} of critical damping "
            "in every mode of both."
        )
        return replace(
            record,
            A=A,
            B=B,
            C=C,
            unstable_poles=1j * np.r_[omega[::-1], np.zeros(rigid), -omega] + 0.0,
            notes=(*record.notes, note),
            _structured=structure,
        )

"""An undamped structure is reduced as its lightly damped twin, and returned without damping."""

from dataclasses import dataclass, replace

import numpy as np

from lrtan_sparse.dense.mechanical import elastic_part
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.transforms.structures import has_modes
from lrtan_sparse.transforms.transform import AnyRecord

_RATIO = 0.01  # as in a welded steel structure


NOT_HEAT = "M and K are read as a structure. For heat conduction, give E = M and A = −K."


def is_undamped(local: LocalModel, ranks: Ranks) -> bool:
    """Whether this is a structure with real modes and no damping at all. Collective."""
    return local.lacks_damping(ranks) and has_modes(local, ranks)


@dataclass(frozen=True)
class Undamped:
    """The twin must be reduced by a congruence, so that the result is a structure again."""

    def apply(self, local: LocalModel) -> LocalModel:
        return replace(local, ratio=_RATIO)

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
            f"that it would have with {_RATIO:.0%} of critical damping in every mode of both."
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

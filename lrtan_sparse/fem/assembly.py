"""From mesh settings to the matrices of a model, whole or in rows for each rank."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from lrtan_sparse.damping import DampingSettings
from lrtan_sparse.fem.equations import equations
from lrtan_sparse.fem.settings import MeshSettings
from lrtan_sparse.fem.source import mesh_numbering
from lrtan_sparse.fem.unknowns import number_unknowns
from lrtan_sparse.model import Array, Model
from lrtan_sparse.model.numbering import with_numbering
from lrtan_sparse.parameters import parameters_in, taken_terms


@dataclass(frozen=True, eq=False)
class Assembled:
    """One rank's rows of a model. The sparse `matrices` have global columns.

    They are A and E of E x' = A x + B u, y = C x, or else M, K and damping of
    M q'' + damping q' + K q = B u, y = C q + Cv q' + Ca q''. Where an input reaches an output at
    once, they also hold the whole of D.
    """

    size: int  # unknowns in all, fixed ones removed
    matrices: dict[str, Any]
    B: Array
    Ct: Array
    Cvt: Array | None  # None in a first-order model
    Cat: Array | None = None  # None without outputs of acceleration


def assemble(settings: MeshSettings) -> Model:
    """Read the mesh and assemble the model, in this process alone."""
    return with_numbering(_model(settings), partial(mesh_numbering, settings))


def _model(settings: MeshSettings) -> Model:
    rows = assemble_rows(settings)
    names: Any = {"input_names": settings.inputs, "output_names": settings.outputs}
    square = dict(rows.matrices)
    names["parameters"] = taken_terms(square, parameters_in(settings.parameters.items()))
    if rows.Cvt is None:
        return Model(B=rows.B, C=rows.Ct.T, **square, **names)
    outputs: Any = {
        "C": rows.Ct.T,
        "Cv": rows.Cvt.T,
        "Ca": None if rows.Cat is None else rows.Cat.T,
    }
    matrices: Any = {"damping": (settings.damping or DampingSettings()).given} | square
    return Model.second_order(B=rows.B, **outputs, **matrices, **names)


def assemble_rows(settings: MeshSettings, rank: int = 0, ranks: int = 1) -> Assembled:
    """Assemble the rows from size·rank//ranks to size·(rank + 1)//ranks, without communication.

    Every rank reads and checks the whole mesh. The numbering does not depend on `ranks`.
    """
    if not 0 <= rank < ranks:
        raise ValueError(f"There is no rank {rank} among {ranks}.")
    unknowns = number_unknowns(settings, ranks)
    size = len(unknowns.kept)
    own = range(size * rank // ranks, size * (rank + 1) // ranks)
    return Assembled(size, *equations(settings, unknowns, own))

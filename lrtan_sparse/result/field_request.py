"""From `reduction.fields` to each rank's rows of those fields, or to a refusal."""

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.errors import IN_A_BAND, InputError
from lrtan_sparse.model.numbering import Numbering
from lrtan_sparse.parallel.blocks import own_rows
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.patterns import row_sums
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.surrogates.field import Field


def check_fields(
    settings: ReductionSettings, local: LocalModel, numbering: Numbering | None, ranks: Ranks
) -> None:
    """Refuse fields that the model lacks, or that cannot be held to a tolerance. Collective."""
    own = ("displacement", "stress") if local.is_second_order else ("temperature",)
    for name in settings.fields:
        if name not in own:
            kind = "a structure" if local.is_second_order else "a model of first order"
            raise InputError(f"reduction.fields: {kind} has {' and '.join(own)}, but no {name}.")
    if "stress" in settings.fields and not (numbering and numbering.mesh):
        raise InputError(
            "reduction.fields: stress needs the mesh and its materials, which matrices do not "
            "hold. Give model.mesh, or ask for the displacement."
        )
    if settings.fields and local.parameters:
        raise InputError(
            "reduction.fields does not go with parameters. Fix their values, or give "
            "reduction.basis: true for fields that are not checked."
        )
    needs_capacity = settings.fields and not (local.is_second_order or settings.error_band)
    if needs_capacity and not ranks.all(row_sums(local.square["E"]).all()):
        raise InputError(
            "reduction.fields: unknowns without capacity follow the inputs at once, which no "
            f"state can do at all frequencies. {IN_A_BAND}"
        )


def field_rows(name: str, numbering: Numbering | None, unknowns: int, ranks: Ranks) -> Field:
    """This rank's share of the nodes. Without a mesh, each unknown counts as a node."""
    if not (mesh := numbering and numbering.mesh):
        rows = np.arange(unknowns)
        if numbering and name == "displacement":  # rotations have another unit
            is_rotation = np.isin(numbering.directions, (4, 5, 6))
            rows = rows if is_rotation.all() else rows[~is_rotation]
        rows = np.array_split(rows, ranks.size)[ranks.rank]
        return Field(name, sp.eye_array(unknowns, format="csr")[rows], 1, 1)
    own, count = own_rows(len(mesh.nodes), ranks.rank, ranks.size), mesh.components
    if name != "stress":
        return Field(name, mesh.expansion[count * own.start : count * own.stop], count, count)
    from lrtan_sparse.fem.stress import INVARIANT, nodal_stress  # slow to import

    turned = sp.kron(sp.eye_array(len(own)), sp.csr_array(INVARIANT), format="csr")
    return Field(name, turned @ nodal_stress(mesh, own) @ mesh.expansion, 6, 5, is_strain=True)

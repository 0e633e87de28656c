"""Files in which a reduced model runs in other simulators."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrtan_sparse.dense.parametric import AffineModel
from lrtan_sparse.errors import InputError
from lrtan_sparse.export.abaqus import matrix_input
from lrtan_sparse.export.fmu import fmu
from lrtan_sparse.export.nastran import dmig, output4
from lrtan_sparse.export.ports import Ports
from lrtan_sparse.export.spice import subcircuit
from lrtan_sparse.export.superelement import Superelement
from lrtan_sparse.progress import warn
from lrtan_sparse.record import Record

__all__ = ["EXPORTS", "FILES", "SUPERELEMENTS", "Export", "Ports", "exported", "kind_of"]


class Export(NamedTuple):
    """A file's name, and the function that gives its content and notes for the user."""

    file: str
    render: Callable[[AffineModel, Ports], tuple[bytes, list[str]]]


EXPORTS: dict[str, Export] = {
    "fmu": Export("rom.fmu", fmu),
    "spice": Export("rom.cir", subcircuit),
}
# These write a structure's own matrices, on its interface.
SUPERELEMENTS: dict[str, tuple[str, Callable[[Superelement], bytes]]] = {
    "dmig": ("rom.pch", dmig),
    "op4": ("rom.op4", output4),
    "abaqus": ("rom.inp", matrix_input),
}
FILES = {kind: export[0] for kind, export in (*EXPORTS.items(), *SUPERELEMENTS.items())}


def kind_of(path: Path) -> str:
    """The export that a file's suffix stands for."""
    kinds = {Path(file).suffix: kind for kind, file in FILES.items()}
    if path.suffix.lower() not in kinds:
        choices = " or ".join(f"{suffix} ({kind})" for suffix, kind in kinds.items())
        raise InputError(f"{path}: the suffix chooses the export, so it must be {choices}.")
    return kinds[path.suffix.lower()]


def exported(record: Record, kind: str) -> bytes:
    """The content of the file. Its notes become warnings."""
    if kind in SUPERELEMENTS:
        file, render = SUPERELEMENTS[kind]
        return render(Superelement.of(record, file))
    model = AffineModel(np.eye(record.order)[None], record.A[None], record.B, record.C, record.D)
    if (
        (small := record._parametric)
        and len(small.constant.outputs) < 3
        and not small.constant.ratio
    ):
        model = small.first_order
    elif small:
        warn(
            "%s not depend linearly on the parameters, so %s holds the model at the "
            "middle of their ranges. For other values, export rom.at(...).",
            "The damping of a ratio does" if small.constant.ratio else "Accelerations do",
            EXPORTS[kind].file,
        )
    ports = Ports(record.input_names, record.output_names, record.collocated)
    content, notes = EXPORTS[kind].render(model, ports)
    for note in notes:
        warn("%s", note)
    return content

"""A superelement as Abaqus's matrix input, to be included in a deck's model data."""

import numpy as np

from lrtan_sparse.export.superelement import Superelement, lower_columns


def matrix_input(part: Superelement) -> bytes:
    """Abaqus has no scalar points, so an unknown without a direction is the dof 1 of its node."""
    labels = [f"{node}, {dof or 1}" for node, dof in zip(part.nodes, part.dofs, strict=True)]
    matrices = {"STIFFNESS": part.K, "MASS": part.M}
    matrices |= {} if part.damping is None else {"DAMPING": part.damping}
    lines = [f"** {text}" for text in part.heading]
    for name, X in matrices.items():
        lines.append(f"*MATRIX INPUT, NAME={name}")
        for k, entries in lower_columns(X):  # with as many digits as Abaqus's own export
            lines += [f"{labels[row]}, {labels[k]}, {value:.15e}" for row, value in entries]
    lines.append("*NODE")
    scalars = {node: np.zeros(3) for node in part.nodes[part.dofs == 0].tolist()}
    for node, point in (part.points | scalars).items():
        lines.append(", ".join([str(node), *(f"{x:.12e}" for x in point)]))
    damping = ", VISCOUS DAMPING=DAMPING" * ("DAMPING" in matrices)
    lines.append(f"*MATRIX ASSEMBLE, STIFFNESS=STIFFNESS, MASS=MASS{damping}")
    return "\n".join([*lines, ""]).encode()

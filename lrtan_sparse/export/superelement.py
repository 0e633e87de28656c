"""A reduced structure with an interface, as finite element programs take it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import OUTPUTS, Array
from lrtan_sparse.model.interface import Interface
from lrtan_sparse.record import Record

_MOST_NODES = 10**8  # Nastran's numbers have eight digits


@dataclass(frozen=True, eq=False)
class Superelement:
    """The interface's unknowns come first. Each of the others is a new node with the dof 0."""

    K: Array
    M: Array
    damping: Array | None
    B: Array
    outputs: dict[str, Array]  # those of C, Cv and Ca that are not zero
    nodes: Array
    dofs: Array
    points: dict[int, Array]  # of the nodes that have one, in three dimensions
    heading: list[str]  # lines for a comment

    @classmethod
    def of(cls, record: Record, file: str) -> "Superelement":
        model, interface = record._structured, record.interface
        check_superelement(interface, model is not None and model.degree == 2, file)
        assert model is not None
        assert interface is not None
        (M, damping, K), m = model.terms, len(interface)
        nodes = np.r_[interface.nodes, interface.first_new_node + np.arange(len(K) - m)]
        if len(set(nodes[m:]) & set(nodes[:m])) or nodes.max() >= _MOST_NODES:
            raise InputError(
                f"{file}: the interior unknowns need the free numbers {nodes[m]} to {nodes[-1]}, "
                "of at most eight digits. Give another interface.first_new_node."
            )
        points: dict[int, Array] = {}
        for node, dof, point in zip(
            nodes,
            interface.dofs,
            [] if interface.points is None else interface.points,
            strict=False,
        ):
            points |= {int(node): np.pad(point, (0, 3 - len(point)))} if dof else {}
        band = record.settings["band"]
        heading = [
            "A superelement from lrtan_sparse.",
            f"It has {m} interface unknowns and {len(K) - m} interior ones,",
            f"and holds from {band[0] / (2 * np.pi):.6g} to {band[1] / (2 * np.pi):.6g} Hz.",
        ]
        outputs = {key: C for key, C in zip(OUTPUTS, model.outputs, strict=False) if C.any()}
        dofs = np.pad(interface.dofs, (0, len(K) - m))
        return cls(
            K, M, damping if damping.any() else None, model.B, outputs, nodes, dofs, points, heading
        )


def check_superelement(interface: Interface | None, is_structure: bool, file: str) -> None:
    """Refuse a model that cannot become that file."""
    if interface is None or not is_structure:
        raise InputError(
            f"{file} is a superelement, which takes a structure with model.interface. "
            "Export any other model as fmu or spice."
        )
    is_wrong = (interface.nodes < 1) | (interface.nodes >= _MOST_NODES) | (interface.dofs > 6)
    if is_wrong.any():
        raise InputError(
            f"{file} takes nodes from 1 to {_MOST_NODES - 1} and dofs up to 6, but the interface "
            f"has {interface.names[is_wrong.argmax()]}. Give it other 'labels'."
        )


def lower_columns(X: Array) -> Iterator[tuple[int, list[tuple[int, float]]]]:
    """Each column with its rows and values, from the diagonal down. Zeros stay only there."""
    for k, column in enumerate(X.T):
        rows = np.r_[k, k + 1 + np.flatnonzero(column[k + 1 :])]
        yield k, list(zip(rows.tolist(), column[rows].tolist(), strict=True))

"""`Interface`: the coordinates through which a part is joined to others."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.model.checks import Array
from lrtan_sparse.model.picks import DOFS

_DOF_NAMES = {k: name for name, k in DOFS.items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interface:
    """The m coordinates of a part that a reduction keeps, among its n unknowns x.

    Attributes
    ----------
    nodes, dofs : int array, shape (m,)
        The node of each, and its direction: 1 to 3 along the axes, 4 to 6 about them, and 11 for a
        temperature. Where the model names none, the node is the unknown's number and the dof is 0.
    points : array of shape (m, dimension), or None
        Their coordinates, if those are known.
    faces : mapping
        The places of each named face's coordinates, counted from 0.
    names : tuple of str
    """

    nodes: Array
    dofs: Array
    points: Array | None
    faces: Mapping[str, Array]
    is_named: Array  # whether the node has that number in the user's own model
    areas: Mapping[str, Any]  # ∫ φᵢ φⱼ over the area, among the coordinates of a mesh's face
    units: str | None
    first_new_node: int  # the first number that is still free
    # The coordinates are readingᵀ x. The rows that `motion` lists follow them as it says, unless
    # they are averages: then it lists a few rows that hold the face as well as they do.
    reading: Any
    motion: Any
    is_average: Array
    stands_in: tuple[str, ...] = ()  # for these of the model's B and C, which were left out
    ratio: float = 0.0  # of every mode, if the damping matrix of a reduced part stands for that

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        return f"Interface(size={len(self)}, faces={list(self.faces)})"

    @property
    def names(self) -> tuple[str, ...]:
        """Such as "12_UZ", or "left_UZ" for a face that is one point."""
        places = [str(node) for node in self.nodes]
        for name, members in self.faces.items():
            if len(set(self.nodes[members])) == 1:
                for k in members:
                    places[k] = name
        return tuple(
            f"{place}_{_DOF_NAMES.get(dof, dof)}" if dof else place
            for place, dof in zip(places, self.dofs.tolist(), strict=True)
        )

    @property
    def held(self) -> Array:
        """The rows that are no part of the interior."""
        return np.flatnonzero(np.diff(self.motion.indptr))

    def port_names(self, inputs: Any, outputs: Any) -> tuple[Any, Any]:
        """Those that are given, or else its own for the ports that it stands in for."""
        inputs = self.names if "B" in self.stands_in and _none(inputs) else inputs
        outputs = self.names if "C" in self.stands_in and _none(outputs) else outputs
        return inputs, outputs

    def leading(self, size: int) -> "Interface":
        """The same coordinates as the first unknowns of a model with so many."""
        first = sp.eye_array(size, len(self), format="csr")
        return replace(self, reading=first, motion=first, is_average=np.zeros(len(self), bool))


def _none(names: Any) -> bool:
    return names is None or (isinstance(names, tuple | list) and not names)


def plain_interface(interface: Interface) -> dict[str, Any]:
    """That of a reduced model, for JSON."""
    entries = {name: sp.coo_array(M) for name, M in interface.areas.items()}
    return {
        "names": interface.names,
        **{key: getattr(interface, key).tolist() for key in ("nodes", "dofs", "is_named")},
        "points": None if interface.points is None else interface.points.tolist(),
        "faces": {name: members.tolist() for name, members in interface.faces.items()},
        "areas": {k: [x.tolist() for x in (M.data, M.row, M.col)] for k, M in entries.items()},
        **{k: getattr(interface, k) for k in ("units", "first_new_node", "stands_in", "ratio")},
    }


def interface_from_plain(data: Mapping[str, Any], size: int) -> Interface:
    """The reverse, for a model of so many unknowns."""
    faces = {name: np.array(members) for name, members in data["faces"].items()}
    arrays: dict[str, Any] = {key: np.array(data[key]) for key in ("nodes", "dofs", "is_named")}
    return Interface(
        **arrays,
        **{key: data[key] for key in ("units", "first_new_node", "ratio")},
        points=None if data["points"] is None else np.array(data["points"], float),
        faces=faces,
        areas={
            name: sp.csr_array((values, (rows, columns)), (len(faces[name]),) * 2)
            for name, (values, rows, columns) in data["areas"].items()
        },
        stands_in=tuple(data["stands_in"]),
        reading=None,
        motion=None,
        is_average=np.zeros(0),
    ).leading(size)

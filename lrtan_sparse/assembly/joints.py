"""What the joints do to the unknowns of all parts, which are numbered one part after another."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lrtan_sparse.assembly.matching import check_alike, paired, partners, way_of
from lrtan_sparse.assembly.pieces import End, Piece
from lrtan_sparse.assembly.settings import GROUND, Joint
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array


class Coupling:
    """The unknowns that are shared or fixed, and the terms of springs, resistances and dampers."""

    def __init__(self, pieces: Mapping[str, Piece], joints: Sequence[Joint] | None) -> None:
        self._pieces = pieces
        *starts, self.size = np.cumsum([0, *(piece.size for piece in pieces.values())]).tolist()
        self.starts = dict(zip(pieces, starts, strict=True))
        self.stiffness = self.damping = sp.csr_array((self.size,) * 2)
        self._pairs = [np.zeros((2, 0), int)]  # the ground has the number `size`
        for joint in joints or ():
            with _blamed(f"The joint of {joint}"):
                self._add(joint)
        if joints is None:
            self._share_what_coincides()

    def rows(self, end: End) -> Array:
        return self.starts[end.piece.name] + end.places

    def expansion(self) -> Any:
        """From the assembly's unknowns to those of the parts."""
        first, second = np.hstack(self._pairs)
        graph = sp.coo_array((np.ones(len(first)), (first, second)), (self.size + 1,) * 2)
        count, labels = connected_components(graph, directed=False)
        rows = np.flatnonzero(labels[:-1] != labels[-1])
        if not len(rows):
            raise InputError("Every unknown of the assembly is fixed to the ground.")
        columns = labels[rows] - (labels[rows] > labels[-1])
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), (self.size, count - 1))

    def _add(self, joint: Joint) -> None:
        names = [name for name in joint.between if name != GROUND]
        if not names or joint.between[0] == joint.between[1]:
            raise InputError("a joint needs two different ends.")
        ends = [End.named(name, self._pieces) for name in names]
        ends.sort(
            key=lambda end: (-len(end.places), end.areas is None)
        )  # the first spreads a value
        first, own = ends[0], self.rows(ends[0])
        other = np.full(len(own), self.size)
        if ends[1:] and len(ends[1].places) == 1 and joint.resistance:
            check_alike(*ends)
            other[:] = self.rows(ends[1])  # one temperature faces the whole of the other
        elif ends[1:]:
            other = self.starts[ends[1].piece.name] + paired(first, ends[1], joint.match)
        if joint.is_shared:
            self._pairs.append(np.array([own, other]))
            return
        if first.piece.is_structure and joint.resistance:
            raise InputError("a structure takes 'stiffness' and 'damper', but no 'resistance'.")
        if not first.piece.is_structure and (joint.stiffness, joint.damper) != (None, None):
            raise InputError(
                "a model of first order takes a 'resistance', but no spring or damper."
            )
        every = sp.eye_array(self.size + 1, self.size, format="csr")
        gaps = every[own] - every[other]
        stiffness = 1 / joint.resistance if joint.resistance else joint.stiffness
        if stiffness is not None:
            self.stiffness = self.stiffness + gaps.T @ _spread(stiffness, first, "stiffness") @ gaps
        if joint.damper is not None:
            self.damping = self.damping + gaps.T @ _spread(joint.damper, first, "damper") @ gaps

    def _share_what_coincides(self) -> None:
        ends = [
            End(k, x, x.interface, np.arange(len(x.interface)))
            for k, x in self._pieces.items()
            if x.interface
        ]
        met = {end.name: np.zeros(len(end.places), bool) for end in ends}
        for first, second in combinations(ends, 2):
            with _blamed(f"The parts '{first.name}' and '{second.name}'"):
                check_alike(first, second)
                way = way_of(first, second)
                if way == "order" and len(ends) > 2:
                    raise InputError("nothing tells which unknowns they share. Give the joints.")
                found = partners(first, second, way)
                for one, other in (first, second), (second, first):
                    _check_whole_faces(one, other, way)
                if len(ends) == 2 and (way == "order" or not _is_joined(first, found >= 0)):
                    found = paired(first, second, way)  # which says why, or pairs them in order
                own, theirs = np.flatnonzero(found >= 0), found[found >= 0]
                met[first.name][own] = met[second.name][theirs] = True
                self._pairs.append(np.array([self.rows(first)[own], self.rows(second)[theirs]]))
        for end in ends if len(ends) > 1 else ():
            if not _is_joined(end, met[end.name]):
                others = ", ".join(f"'{other.name}'" for other in ends if other is not end)
                raise InputError(
                    f"The part '{end.name}' has no face in common with {others}. "
                    "Check its units and its position, or give the joints."
                )


def _is_joined(end: End, is_met: Array) -> bool:
    """Whether a whole face has partners. Parts that merely touch are not joined."""
    faces = end.interface.faces.values()
    return any(is_met[face].all() for face in faces) if faces else bool(is_met.any())


def _check_whole_faces(first: End, second: End, way: str) -> None:
    """Two meshes of one face that differ still meet in its corners, which is no joint."""
    if way != "position" or first.points is None or second.points is None:
        return
    is_lone = partners(first, second, way) < 0
    for name, face in first.interface.faces.items():
        met = first.points[face[~is_lone[face]]]
        if (
            len(met)
            and is_lone[face].any()
            and np.allclose(np.ptp(met, axis=0), np.ptp(first.points[face], axis=0), atol=0)
        ):
            raise InputError(
                f"only {len(met)} of the {len(face)} unknowns of '{first.name}.{name}' have a "
                "partner. Mesh the two faces alike, or tie each to one point."
            )


def _spread(value: float | tuple[float, ...], end: End, key: str) -> Any:
    """The value for each pair of unknowns. On a mesh's face it is the total, shared by area."""
    directions, which = np.unique(end.dofs, return_inverse=True)
    has_both = (directions <= 3).any() and np.isin(directions, (4, 5, 6)).any()
    count = len(directions) if directions.all() else len(which)
    if (len(value) != count) if isinstance(value, tuple) else (has_both and value):
        what = f"the dofs {', '.join(map(str, directions))}" if directions.all() else "its unknowns"
        reason = ", since rotations have other units" * bool(has_both)
        raise InputError(f"'{key}' needs a list of {count} values, for {what}{reason}.")
    values = np.broadcast_to(value, count)[which if directions.all() else slice(None)]
    weights = sp.diags_array(values)
    return weights if end.areas is None else weights @ end.areas


@contextmanager
def _blamed(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None

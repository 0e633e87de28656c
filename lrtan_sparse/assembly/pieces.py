"""A part as an assembly takes it: sparse terms, with the interface's coordinates first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.assembly.settings import GROUND
from lrtan_sparse.damping import DampingLaw, ModalDamping, Rayleigh
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import OUTPUTS, Array, Model
from lrtan_sparse.model.checks import is_petsc
from lrtan_sparse.model.interface import Interface
from lrtan_sparse.model.model import large_matrices
from lrtan_sparse.schema import suggestion


@dataclass(frozen=True, eq=False)
class Piece:
    """K is −A in a model of first order, and M is E."""

    name: str
    is_structure: bool
    K: Any
    M: Any
    damping: Any  # None where only `ratio` gives it
    ratio: float
    B: Any
    outputs: list[Any]  # C, Cv and Ca
    D: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    interface: Interface | None

    @classmethod
    def of(cls, name: str, model: Model) -> "Piece":
        if model.parameters:
            raise InputError(
                f"The part '{name}' has parameters. Give them values first, with `at`."
            )
        if any(map(is_petsc, large_matrices(model).values())):
            raise InputError(f"The part '{name}' is made of PETSc matrices. Reduce it first.")
        size, is_structure, law = model.B.shape[0], model.K is not None, model.damping
        K, M = (model.K, model.M) if is_structure else (-model.A, model.E)
        M = sp.eye_array(size, format="csr") if M is None else M
        damping = law.mass * M + law.stiffness * K if isinstance(law, Rayleigh) else law
        T = _coordinates(model.interface) if model.interface else sp.eye_array(size, format="csr")

        def projected(X: Any) -> Any:
            return sp.csr_array((size, size) if X is None else T.T @ X @ T)

        ratio = model.interface.ratio if model.interface else 0.0
        outputs = [getattr(model, key) for key in OUTPUTS]
        return cls(
            name=name,
            is_structure=is_structure,
            K=projected(K),
            M=projected(M),
            damping=None if isinstance(damping, DampingLaw) else projected(damping),
            ratio=law.ratio if isinstance(law, ModalDamping) else ratio,
            B=T.T @ sp.csr_array(model.B),
            outputs=[sp.csr_array((model.outputs, size) if C is None else C) @ T for C in outputs],
            D=model.D,
            input_names=model.input_names or tuple(f"u{k + 1}" for k in range(model.inputs)),
            output_names=model.output_names or tuple(f"y{k + 1}" for k in range(model.outputs)),
            interface=model.interface,
        )

    @property
    def size(self) -> int:
        return int(self.K.shape[0])


def _coordinates(interface: Interface) -> Any:
    """From the interface's coordinates and the unknowns that those leave free, to all unknowns."""
    reading, motion = interface.reading, interface.motion
    averages = np.flatnonzero(interface.is_average)
    rest = np.setdiff1d(np.arange(reading.shape[0]), interface.held)
    free = sp.eye_array(reading.shape[0], format="csc")[:, rest]
    if len(averages):  # the few rows that are held make up for what the others add to an average
        mix, within = sp.lil_array(sp.eye_array(len(interface))), np.ix_(averages, averages)
        mix[within] = np.linalg.inv((reading.T @ motion).toarray()[within])
        motion = motion @ sp.csr_array(mix)
        free = free - motion @ (reading.T @ free)
    return sp.csr_array(sp.hstack([motion, free]))


@dataclass(frozen=True, eq=False)
class End:
    """Some coordinates of a part's interface, as a joint names them."""

    name: str
    piece: Piece
    interface: Interface
    places: Array
    areas: Any = None

    @classmethod
    def named(cls, name: str, pieces: Mapping[str, Piece]) -> "End":
        part, _, face = name.partition(".")
        if part not in pieces:
            raise InputError(f"there is no part '{part}'. {suggestion(part, [*pieces, GROUND])}")
        if not (interface := (piece := pieces[part]).interface):
            raise InputError(
                f"the part '{part}' has no interface. Give it one before it is reduced."
            )
        if not face and len(interface.faces) == 1:
            (face,) = interface.faces
        if not face:
            return cls(name, piece, interface, np.arange(len(interface)))
        if face in interface.faces:
            return cls(name, piece, interface, interface.faces[face], interface.areas.get(face))
        # A single coordinate goes by its name, and a node by its number.
        is_meant = (np.array(interface.names) == face) | (interface.nodes.astype(str) == face)
        if not is_meant.any():
            known = [*interface.faces] or [*interface.names[:12]]
            raise InputError(f"the part '{part}' has no face '{face}'. {suggestion(face, known)}")
        return cls(name, piece, interface, np.flatnonzero(is_meant))

    @property
    def nodes(self) -> Array:
        return self.interface.nodes[self.places]

    @property
    def dofs(self) -> Array:
        return self.interface.dofs[self.places]

    @property
    def points(self) -> Array | None:
        """In three dimensions."""
        if (points := self.interface.points) is None:
            return None
        return np.pad(points[self.places], [(0, 0), (0, 3 - points.shape[1])])

    @property
    def is_named(self) -> bool:
        return bool(self.interface.is_named[self.places].all())

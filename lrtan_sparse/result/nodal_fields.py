"""Fields at the nodes, as a user gets them."""

from __future__ import annotations  # help() then shows the types as they are written

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.model.numbering import TEMPERATURE, Numbering
from lrtan_sparse.schema import quoted, suggestion
from lrtan_sparse.storage.output import prepare_folder


@dataclass(frozen=True, eq=False, repr=False)
class Fields(Mapping[str, Array]):
    """Fields by their names, each with a row for each node. `ReducedModel.fields` makes them.

    "temperature" and "von_mises" have one value at a node, "displacement" has x, y and z, and
    "stress" has xx, yy, zz, xy, yz and xz. Several times or frequencies add a first axis. At a
    frequency the values are complex amplitudes, and "von_mises" is the largest in a cycle.

    Attributes
    ----------
    nodes : array, shape (nodes,)
        Their numbers in the user's file, ascending. A mesh's fixed nodes are among them.
    points : array of shape (nodes, 2 or 3), or None
        Their coordinates, which only a mesh gives.
    """

    _numbering: Numbering
    _basis: Array
    _states: Array  # a row for each step, or one state
    _steps: Array  # the times, or the frequencies in Hz

    @cached_property
    def _order(self) -> Array:
        assert self._numbering.mesh
        return np.argsort(self._numbering.mesh.nodes)

    @cached_property
    def nodes(self) -> Array:
        mesh = self._numbering.mesh
        return mesh.nodes[self._order] if mesh else np.unique(self._numbering.nodes)

    @property
    def points(self) -> Array | None:
        return self._numbering.mesh.points[self._order] if self._numbering.mesh else None

    @cached_property
    def _names(self) -> tuple[str, ...]:
        mesh, directions = self._numbering.mesh, self._numbering.directions
        names = ["displacement"] * bool(np.isin(directions, (1, 2, 3)).any())
        names += ["stress", "von_mises"] * bool(mesh and names and np.isfinite(mesh.moduli).all())
        return (*names, *["temperature"] * (TEMPERATURE in directions or not names))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"There is no field {quoted(name)}. {suggestion(name, self._names)}")
        return self._values(name, self._states)

    def _values(self, name: str, states: Array) -> Array:
        q = self._basis @ states.real.T
        q = q + 1j * (self._basis @ states.imag.T) if np.iscomplexobj(states) else q
        rows = self._stress if name in ("stress", "von_mises") else self._gathering(name)
        values = (rows @ q).T.reshape(*states.shape[:-1], len(self.nodes), -1)
        if name != "von_mises":
            return values[..., 0] if name == "temperature" else values
        return _in_a_cycle(_deviator(values))

    def _peak(self, name: str, state: Array) -> complex:
        """A field's largest size at any node in a cycle, with the phase at which it comes."""
        z = self._values(name, state).reshape(len(self.nodes), -1) + 0j
        z = _deviator(z) if name == "stress" else z
        sizes = _in_a_cycle(z)
        return complex(sizes.max() * np.exp(0.5j * np.angle((z[sizes.argmax()] ** 2).sum())))

    @cached_property
    def _stress(self) -> Any:
        from lrtan_sparse.fem.stress import nodal_stress  # slow to import

        mesh = self._numbering.mesh
        assert mesh is not None
        return (nodal_stress(mesh) @ mesh.expansion)[(6 * self._order[:, None] + range(6)).ravel()]

    def _gathering(self, name: str) -> Any:
        """The sparse matrix from the unknowns to a temperature or three displacements a node."""
        numbering, width = self._numbering, 1 if name == "temperature" else 3
        if mesh := numbering.mesh:
            places = mesh.components * self._order[:, None] + range(mesh.components)
            padding = sp.kron(sp.eye_array(len(places)), sp.eye_array(width, mesh.components))
            return padding @ mesh.expansion[places.ravel()]
        kinds = (1, 2, 3) if width == 3 else (0, TEMPERATURE)
        rows = np.flatnonzero(np.isin(numbering.directions, kinds))
        places = width * self.nodes.searchsorted(numbering.nodes[rows])
        places += numbering.directions[rows] - 1 if width == 3 else 0
        means = 1 / np.bincount(places)[places]  # CalculiX expands a shell's node into several
        return sp.csr_array((means, (places, rows)), (width * len(self.nodes), len(self._basis)))

    def write(self, file: str | os.PathLike[str]) -> None:
        """Write the mesh with all fields for ParaView, and the nodes' numbers as "node".

        A complex field becomes NAME_real, NAME_imag and NAME_amplitude.

        Parameters
        ----------
        file : path
            With the suffix .vtu for one time or frequency, or .xdmf for any number of them. That
            has its data in a file with the suffix .h5, and gives frequencies as times, in Hz.

        Raises
        ------
        InputError
            Without a mesh, for another suffix, or for a folder that takes no files.
        """
        path, states = Path(file).expanduser(), np.atleast_2d(self._states)
        if not (mesh := self._numbering.mesh):
            raise InputError("This model came from matrices, so there is no mesh to write.")
        if (suffix := path.suffix.lower()) != ".xdmf" and (suffix != ".vtu" or len(states) > 1):
            raise InputError(
                f"{path}: the suffix must be .vtu for one time or frequency, or else .xdmf."
            )
        from lrtan_sparse.fem.fields import write_fields  # slow to import

        prepare_folder(path.parent, "fields")
        steps = zip(self._steps.ravel(), map(self._point_data, states), strict=True)
        try:
            write_fields(path, mesh, steps)
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror or error}.") from None

    def _point_data(self, state: Array) -> dict[str, Array]:
        data = {"node": self.nodes}
        for name in self._names:
            if np.iscomplexobj(X := self._values(name, state)):
                data |= {f"{name}_real": X.real, f"{name}_imag": X.imag}
                name, X = f"{name}_amplitude", abs(X)
            data[name] = X
        return data

    def __repr__(self) -> str:
        return f"Fields({', '.join(self)} at {len(self.nodes)} nodes)"


def _deviator(stress: Array) -> Array:
    """Five numbers whose norm is von Mises's stress."""
    from lrtan_sparse.fem.stress import INVARIANT  # slow to import

    return stress @ INVARIANT[:5].T


def _in_a_cycle(z: Array) -> Array:
    """The largest norm that the real part of each rotating vector reaches."""
    return np.sqrt(((abs(z) ** 2).sum(axis=-1) + abs((z * z).sum(axis=-1))) / 2)

"""From reduced states back to the nodes."""

from __future__ import annotations  # help() then shows the types as they are written

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import scipy.linalg as la
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.model.numbering import TEMPERATURE, Numbering
from lrtan_sparse.record import Record, error_band
from lrtan_sparse.result.linear_system import LinearSystem, finite_numbers
from lrtan_sparse.schema import Frequency, quoted, suggestion
from lrtan_sparse.storage.numbering import numbering_files
from lrtan_sparse.storage.output import basis_file, prepare_folder
from lrtan_sparse.storage.structured import structured_matrices

# Of the frequency: how far samples keep to the right of the axis, where a model may have poles.
_BESIDE_THE_AXIS = 1e-3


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
        from lrtan_sparse.fem.stress import INVARIANT

        z = values @ INVARIANT[:5].T
        return np.sqrt(((abs(z) ** 2).sum(axis=-1) + abs((z * z).sum(axis=-1))) / 2)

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
            write_fields(path, mesh, self._order, steps)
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


def fields_of(rom: LinearSystem, u: Any, frequency: Any, t: Any, states: Any) -> Fields:
    """As `ReducedModel.fields`."""
    if rom.basis is None:
        raise InputError("This model has no basis. Reduce it with reduction.fields or basis: true.")
    if rom.numbering is None:
        raise InputError(
            "This result knows no nodes: its model had none, or it is from an earlier release. "
            "The unknowns are basis @ state."
        )
    if len(rom.basis) != len(rom.numbering.nodes):
        raise InputError(
            f"The basis is spread over {rom.ranks} ranks. Run the config, and load its result."
        )
    if (u is None) == (states is None) or (frequency is not None and t is not None):
        raise InputError(
            "Give either the inputs u or the states, and at most one of frequency and t."
        )
    steps = None if t is None else finite_numbers("t", t)
    steps = steps if frequency is None else np.asarray(_frequencies(frequency) / (2 * np.pi))
    if states is not None:
        states = finite_numbers("states", states)
    elif t is not None:
        states = rom.simulate(t, u, states=True)[1]
    else:
        states = _harmonic(rom, np.zeros(()) if steps is None else 2 * np.pi * steps, u)
    if states.ndim not in (1, 2) or states.shape[-1] != rom.order:
        raise InputError(
            f"states has the shape {states.shape}, but a state has {rom.order} entries."
        )
    count = len(np.atleast_2d(states))
    if steps is not None and steps.size != count:
        raise InputError(f"There are {count} states for {steps.size} times or frequencies.")
    return Fields(rom.numbering, rom.basis, states, np.arange(count) if steps is None else steps)


def _frequencies(given: Any) -> Array:
    values = np.asarray(given, object)
    try:
        if values.ndim < 2 and values.size:
            parsed = pydantic.TypeAdapter(list[Frequency]).validate_python(values.ravel().tolist())
            return np.reshape(parsed, values.shape)
    except pydantic.ValidationError:
        pass
    raise InputError(
        f"frequency must be in rad/s or as in '2 kHz', or a list of such, but is {quoted(given)}."
    )


def _harmonic(rom: Record, omega: Array, u: Any) -> Array:
    """The states' amplitudes for those of the inputs."""
    u, inputs = finite_numbers("u", u), rom.B.shape[1]
    if u.shape != (inputs,) and (u.shape, inputs) != ((), 1):
        raise InputError(f"u has the shape {u.shape}, but there are {inputs} inputs.")
    for pole in rom.unstable_poles:
        if (abs(1j * omega - pole) <= tuning.ROUNDING * abs(rom.poles).max()).any():
            raise InputError(
                f"The model has a pole at {pole.imag:g} rad/s, so its fields grow without bound "
                "there. Give another frequency, or times t."
            )
    s = 1j * omega if omega.any() else omega
    load, identity = rom.B @ u.ravel(), np.eye(rom.order)
    x = [np.linalg.solve(point * identity - rom.A, load) for point in np.ravel(s)]
    return np.reshape(x, (*omega.shape, rom.order))


def basis_files(record: Record, basis: Array) -> dict[str, bytes]:
    """By their names: the whole basis, that of any rom_structured.mat, and what the rows are."""
    files = {"basis.npy": basis_file(basis)}
    if structured_matrices(record):
        files["basis_structured.npy"] = basis_file(basis @ structured_mix(record))
    return files | (numbering_files(record.numbering) if record.numbering else {})


def structured_mix(record: Record) -> Array:
    """S such that the state is about S q, for the unknowns q of rom_structured.mat.

    A structure's state holds velocities too, which q lacks. So S is the best fit over frequency.
    """
    small = record._structured
    assert small is not None
    if record._parametric:
        return la.pinv(record._parametric.displacements, rtol=0)
    if small.degree == 1 and small.size == record.order:
        E, A = small.terms
        pairs = (E @ record.A, A), (E @ record.B, small.B)
        if all(la.norm(X - Y) <= tuning.EXACT * la.norm(Y) for X, Y in pairs):
            return np.eye(small.size)
    if not record.order:
        return np.zeros((0, small.size))
    moduli: Array = np.abs(record.poles)
    moduli = moduli[moduli > tuning.HALF_PRECISION * moduli.max()] if moduli.any() else np.ones(1)
    low, high = error_band(record) or (0.0, 10 * moduli.max())
    omega: Array = np.geomspace(low or min(moduli.min(), high) / 10, high, 2 * record.order + 20)
    omega = np.r_[omega, moduli[(low <= moduli) & (moduli <= high)]]
    points = record.settings["shift"] + (1j + _BESIDE_THE_AXIS) * omega
    inputs, identity = np.eye(record.B.shape[1]), np.eye(record.order)
    q = np.hstack([small.solutions(s, inputs, left=False) for s in points])
    x = np.hstack([np.linalg.solve(s * identity - record.A, record.B) for s in points])
    sizes = np.maximum(la.norm(q, axis=0), tuning.TINY)
    q, x = q / sizes, x / sizes
    if np.isrealobj(record.A):
        q, x = np.hstack([q.real, q.imag]), np.hstack([x.real, x.imag])
    lengths = la.norm(q, axis=1)
    lengths = np.where(lengths > tuning.ROUNDING * lengths.max(), lengths, np.inf)
    return la.lstsq(q.T / lengths, x.T, cond=tuning.TIGHTEST)[0].T / lengths

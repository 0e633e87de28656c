"""The `model` section of a config that names a mesh. Imports neither scikit-fem nor meshio."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from pydantic import SerializeAsAny, TypeAdapter, ValidationInfo, field_validator, model_validator

from lrtan_sparse.fem import heat
from lrtan_sparse.model import Array
from lrtan_sparse.schema import ConfigPath, Number, Section, suggestion


class Physics(NamedTuple):
    """A PDE: the keys of its materials and boundaries, and what makes A, E and the fixed unknowns.

    Its file is imported with the settings, so it reaches scikit-fem through the `Space` it gets.
    """

    material: type[Section]
    boundary: type[Section]
    discretise: Callable[..., tuple[Any, Any, Array]]


PHYSICS = {
    "heat": Physics(heat.Material, heat.Boundary, heat.discretise),
}


class Place(Section):
    """Where an input acts or an output is read."""

    region: str | None = None
    boundary: str | None = None
    point: tuple[Number, ...] | None = None

    @field_validator("point", mode="before")
    @classmethod
    def _a_list(cls, point: Any) -> Any:
        if isinstance(point, str | int | float | Mapping | set):
            raise ValueError(f"expected coordinates such as [0.01, 0.02, 0], but found {point!r}")
        return point

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [key for key, value in self if value is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of region, boundary and point, but found {found}")
        return self


class MeshSettings(Section):
    """A PDE on a Gmsh mesh. Inputs and outputs keep the order in which they are written."""

    mesh: ConfigPath
    physics: str
    materials: dict[str, SerializeAsAny[Section]]
    boundaries: dict[str, SerializeAsAny[Section]] = {}  # noqa: RUF012 (pydantic copies defaults)
    inputs: dict[str, Place]
    outputs: dict[str, Place]

    @field_validator("physics")
    @classmethod
    def _known_physics(cls, physics: str) -> str:
        if physics not in PHYSICS:
            raise ValueError(f"'{physics}' is not supported. {suggestion(physics, PHYSICS)}")
        return physics

    @field_validator("materials", "boundaries", mode="before")
    @classmethod
    def _keys_of_the_physics(cls, entries: Any, info: ValidationInfo) -> Any:
        if "physics" not in info.data:  # reported already, and without it no key can be judged
            return {}
        physics = PHYSICS[info.data["physics"]]
        entry: Any = physics.material if info.field_name == "materials" else physics.boundary
        return TypeAdapter(dict[str, entry]).validate_python({} if entries is None else entries)

    @field_validator("inputs", "outputs", mode="before")
    @classmethod
    def _not_empty(cls, places: Any) -> Any:
        if not places:
            raise ValueError("give at least one, such as 'chip: {region: chip}'")
        return places

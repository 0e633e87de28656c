"""Where inputs act and outputs are read."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, model_validator

from lrtan_sparse.schema import Name, Number, Section


def _a_list(vector: Any) -> Any:
    if isinstance(vector, str | int | float | Mapping | set):
        raise ValueError(f"expected coordinates such as [0.01, 0.02, 0], but found {vector!r}")
    return vector


Vector = Annotated[tuple[Number, ...], BeforeValidator(_a_list)]

NO_FLUX = {
    "flux": "The model is linear, so a flux is an input: write 'NAME: {boundary: BOUNDARY}' under "
    "'inputs'. That input is the total over the boundary, which is the flux times the area"
}


class Place(Section):
    """Where an input acts or an output is read."""

    region: Name | None = None
    boundary: Name | None = None
    point: Vector | None = None

    refused: ClassVar[Mapping[str, str]] = NO_FLUX

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [key for key in Place.model_fields if getattr(self, key) is not None]
        if given and (reason := self._why_no_place()):
            raise ValueError(f"{reason}, so leave '{given[0]}' out")
        if len(given) != 1 and not self._why_no_place():
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of region, boundary and point, but found {found}")
        return self

    def _why_no_place(self) -> str:
        """Empty where it takes one."""
        return ""

    @property
    def components(self) -> tuple[float, ...]:
        """The weight of each of the field's components."""
        return (1.0,)

    @property
    def derivative(self) -> int:
        """Which of the field's derivatives in time is read."""
        return 0

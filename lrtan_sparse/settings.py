"""The settings of a reduction, shared by the config file and by `reduce`."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field

from lrtan_sparse.schema import Number, Positive, Section, Whole


class ReductionSettings(Section):
    order: Annotated[Whole, Field(ge=1)] | None = None
    tolerance: Annotated[Number, Field(gt=0, lt=1)] | None = None
    selection: Literal["grid", "random", "max-error"] = "grid"
    points: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1000
    frequencies: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    band: tuple[Annotated[Number, Field(ge=0)], Positive] | None = None
    weighting: Literal["h2", "none"] = "h2"
    directions: Literal["error", "response"] = "error"
    mu: Annotated[Number, Field(ge=0)] = 1e-3
    rho: Annotated[Number, Field(gt=0, le=1)] = 0.95
    seed: Annotated[Whole, Field(ge=0)] = 0
    gramian: Literal["auto", "adi", "dense", "band"] = "auto"
    interpolate: Literal["model", "surrogate"] = "model"
    refine: bool = False
    shift: Number = 0.0
    basis: bool = False

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.order is None and self.tolerance is None:
            raise ValueError("give 'order', 'tolerance' or both, to say when to stop")
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError(f"band must be [lowest, highest], but is {list(self.band)}")
        if self.frequencies and self.selection != "grid":
            raise ValueError(f"'frequencies' is a grid, but selection is '{self.selection}'")
        if self.gramian == "band" and not self.band:
            raise ValueError("gramian 'band' needs 'band': [lowest, highest], in rad/s")
        if self.gramian == "band" and self.refine:
            raise ValueError(
                "'refine' lowers the error over all frequencies, so not with gramian 'band'"
            )
        if self.frequencies and self.band and self.gramian != "band":
            raise ValueError("give either 'frequencies' or 'band', since both say where to look")
        return self

    @property
    def may_end_at_zero(self) -> bool:
        """Whether ω = 0 may fill the last state of an odd order, even if it is no candidate."""
        return not self.frequencies and self.gramian != "band"

    @property
    def follows_paper(self) -> bool:
        """Whether the paper's algorithm is asked for, which then gets none of our shortcuts."""
        return self.weighting == "none" and self.directions == "response"


class SolverSettings(Section):
    engine: Literal["auto", "petsc", "scipy"] = "auto"
    method: Literal["auto", "direct", "iterative"] = "auto"
    preconditioner: Literal["auto", "hypre", "gamg", "pyamg"] = "auto"
    petsc_options: dict[str, str] = Field(default_factory=dict)  # a flag has the value ""

    @pydantic.field_validator("petsc_options", mode="before")
    @classmethod
    def _as_petsc_reads_them(cls, options: object) -> object:
        if not isinstance(options, Mapping):
            return {} if options is None else options
        words = {}
        for key, value in options.items():
            name = str(key).lstrip("-")
            if not re.fullmatch(r"[A-Za-z]\w*", name) or isinstance(value, Mapping | list):
                raise ValueError(f"'{key}' is not the name of one option with one value")
            plain = str(value).lower() if isinstance(value, bool) else str(value)
            words[name] = "" if value is None or value is True else plain
        return words

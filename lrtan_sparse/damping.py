"""Damping that is stated by a few numbers in place of a matrix."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import Field

from lrtan_sparse.errors import MatrixError
from lrtan_sparse.schema import Number, Section


class Rayleigh(NamedTuple):
    """The damping mass·M + stiffness·K."""

    mass: float
    stiffness: float


class ModalDamping(NamedTuple):
    """The same share of its critical damping for every mode."""

    ratio: float


DampingLaw = Rayleigh | ModalDamping

_RATIO_PER_UNIT = {"ratio": 1.0, "loss_factor": 0.5}  # at a resonance, η damps as 2ζ does


def damping_law(given: Mapping[str, Any]) -> DampingLaw:
    """The law in {"mass": a, "stiffness": b}, {"ratio": ζ} or {"loss_factor": η}."""
    if all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in given.values()):
        if given.keys() <= {*Rayleigh._fields}:
            return Rayleigh(*(float(given.get(key, 0)) for key in Rayleigh._fields))
        (key, value), *others = given.items()
        if not others and key in _RATIO_PER_UNIT:
            if (ratio := _RATIO_PER_UNIT[key] * float(value)) < 1:
                return ModalDamping(ratio)
            raise MatrixError(
                f"The damping's {key} is {value:g}, so no mode would oscillate. "
                f"It is a fraction: for {value:g}%, write {value / 100:g}.",
                "damping",
            )
    raise MatrixError(
        "Rayleigh damping has the keys 'mass' and 'stiffness', and modal damping either 'ratio' "
        f"or 'loss_factor', each a number from 0 on, but this is {dict(given)}.",
        "damping",
    )


_Coefficient = Annotated[Number, Field(ge=0)]


class DampingSettings(Section):
    """The damping matrix mass·M + stiffness·K, or else the same damping for every mode."""

    mass: _Coefficient = Field(default=0.0, description="In 1/s.")
    stiffness: _Coefficient = Field(default=0.0, description="In s.")
    ratio: _Coefficient = Field(default=0.0, description="Of critical damping, such as 0.02.")
    loss_factor: _Coefficient = Field(default=0.0, description="Twice that ratio.")

    @property
    def given(self) -> dict[str, float]:
        """The keys that are not zero, as `damping_law` takes them."""
        return {key: value for key, value in self if value}

    @pydantic.model_validator(mode="after")
    def _one_law(self) -> Self:
        damping_law(self.given)
        return self

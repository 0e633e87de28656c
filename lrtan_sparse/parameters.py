"""Parameters on which a model's square matrices depend linearly: A(p) = A + top·A_top + ..."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, Field

from lrtan_sparse.schema import Number, Section

SQUARE = ("A", "E", "K", "M", "damping")  # the first of these that a model has sets its size
NAME = r"[A-Za-z][A-Za-z0-9_]{0,49}"  # so that damping_NAME can be a variable of MATLAB's


@dataclass(frozen=True)
class Parameter:
    """A parameter's name and range."""

    name: str
    low: float
    high: float

    @property
    def middle(self) -> float:
        """The geometric middle, or the arithmetic one where the range reaches or crosses 0."""
        if self.low <= 0 <= self.high:
            return (self.low + self.high) / 2
        return math.copysign(math.sqrt(self.low * self.high), self.low)


def middle_of(parameters: Iterable[Parameter]) -> tuple[float, ...]:
    return tuple(parameter.middle for parameter in parameters)


def stated_middle(parameters: Iterable[Parameter]) -> str:
    """The middle of each range, for a message."""
    return stated({one.name: one.middle for one in parameters})


def named(parameters: Iterable[Parameter], values: Iterable[float]) -> dict[str, float]:
    """The values by their parameters' names."""
    return {one.name: x for one, x in zip(parameters, values, strict=True)}


def stated(values: Mapping[str, float]) -> str:
    """Values for a message, as in "top = 25, bottom = 1e+04"."""
    return ", ".join(f"{name} = {x:.4g}" for name, x in values.items())


def term_name(matrix: str, parameter: str) -> str:
    """The name of the matrix that a parameter multiplies, or without one of the constant part."""
    return f"{matrix}_{parameter}" if parameter else matrix


def matrix_of(term: str) -> str:
    """The matrix that a term belongs to: A for A_top."""
    return term.partition("_")[0]


def is_square(name: str) -> bool:
    """Whether the name is that of a square matrix, or of one of its terms."""
    return matrix_of(name) in SQUARE


def _checked_name(name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise ValueError(
            "a parameter's name starts with a letter, and has at most 50 letters, digits and "
            "underscores"
        )
    return name


ParameterName = Annotated[str, AfterValidator(_checked_name)]


class Range(Section):
    range: tuple[Number, Number] = Field(description="The lowest and the highest value.")

    @pydantic.model_validator(mode="after")
    def _ascends(self) -> Self:
        if not self.range[0] < self.range[1]:
            raise ValueError(f"range must be [lowest, highest], but is {list(self.range)}")
        return self


class Ranges(Section):
    """The key `parameters` of a model's settings."""

    parameters: dict[ParameterName, Range] = {}  # noqa: RUF012 (pydantic copies defaults)


def parameters_in(ranges: Iterable[tuple[str, Range]]) -> tuple[Parameter, ...]:
    return tuple(Parameter(name, *one.range) for name, one in ranges)


def taken_terms(matrices: dict[str, Any], parameters: Iterable[Parameter]) -> dict[str, Any]:
    """A model's argument `parameters`. Its terms, such as A_top, are taken out of `matrices`."""
    taken: dict[str, Any] = {}
    for one in parameters:
        keys = {name: term_name(name, one.name) for name in SQUARE}
        terms = {name: matrices.pop(key) for name, key in keys.items() if key in matrices}
        taken[one.name] = {"range": (one.low, one.high), **terms}
    return taken

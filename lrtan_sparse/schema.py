"""The base of all settings: frozen, validated by pydantic, with errors in plain words."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from lrtan_sparse.errors import InputError


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, but found {str(value).lower()}")
    return value


def _beside_config(path: Path, info: pydantic.ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_no_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_no_boolean)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of the known names, or else lists them all."""
    by_lower = {option.lower(): option for option in known}
    if near := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"The choices are: {', '.join(by_lower.values())}."


class Section(pydantic.BaseModel):
    """A group of settings. Validators raise ValueError; `parse` adds the key's place."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid")

    # Keys that users may well write here, each with the reason why it is refused.
    refused: ClassVar[Mapping[str, str]] = {}

    @pydantic.model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if data is None:  # a heading with nothing under it
            return {}
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                advice = cls.refused.get(key) or suggestion(str(key), cls.model_fields)
                raise ValueError(f"unknown key '{key}'. {advice}")
        return data

    @classmethod
    def parse(cls, data: Any, folder: Path = Path()) -> Self:
        """Validate plain data. Relative paths in it start from `folder`."""
        try:
            return cls.model_validate(data, context={"folder": folder})
        except pydantic.ValidationError as error:
            raise InputError("; ".join(map(_describe, error.errors()))) from None


def _describe(problem: Mapping[str, Any]) -> str:
    # Tags that pick a member of a union are written <like this>, and are no keys.
    place = ".".join(str(part) for part in problem["loc"] if not str(part).startswith("<"))
    match problem["type"]:
        case "value_error":
            text = str(problem["ctx"]["error"])
        case "missing":
            text = "this is missing"
        case "model_type" | "dict_type":
            text = f"expected keys with values, but found {problem['input']!r}"
        case "path_type":
            text = f"expected a path, but found {problem['input']!r}"
        case _:
            wanted = problem["msg"].removeprefix("Input ")
            text = f"{wanted[0].lower()}{wanted[1:]}, but found {problem['input']!r}"
    return f"{place}: {text}" if place else text

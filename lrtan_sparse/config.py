"""The config file: YAML 1.2, in which 1e-4 is a number and a repeated key is an error."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import pydantic
from pydantic import Discriminator, Field, Tag
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.settings import MeshSettings
from lrtan_sparse.formats.load import load_model
from lrtan_sparse.model import Model
from lrtan_sparse.schema import ConfigPath, Section
from lrtan_sparse.settings import ReductionSettings, SolverSettings


class FileSettings(Section):
    file: ConfigPath | None = None
    A: ConfigPath | None = None
    B: ConfigPath | None = None
    C: ConfigPath | None = None
    D: ConfigPath | None = None
    E: ConfigPath | None = None

    refused: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("M", "K", "damping"),
        "Second-order models are not supported: give A and E of the first-order form.",
    )


def _kind_of_model(data: Any) -> str:
    keys = data if isinstance(data, Mapping) else {}
    is_mesh = isinstance(data, MeshSettings) or any(
        key in MeshSettings.model_fields for key in keys
    )
    return "<mesh>" if is_mesh else "<files>"


class Config(Section):
    model: Annotated[
        Annotated[FileSettings, Tag("<files>")] | Annotated[MeshSettings, Tag("<mesh>")],
        Discriminator(_kind_of_model),
    ]
    reduction: ReductionSettings
    solver: SolverSettings = SolverSettings()
    output: Annotated[ConfigPath, Field(validate_default=True)] = Path("out")
    report: bool = False

    @pydantic.field_validator("report")
    @classmethod
    def _no_report(cls, wanted: bool) -> bool:
        if wanted:
            raise ValueError("this version writes no report.html. Set it to false, or leave it out")
        return wanted

    def load_model(self) -> Model:
        if isinstance(self.model, FileSettings):
            return load_model(**dict(self.model))
        from lrtan_sparse.fem.assembly import assemble  # slow to import, and seldom needed

        return assemble(self.model)


def read_config(path: Path) -> Config:
    try:
        data = YAML(typ="safe", pure=True).load(path.read_bytes())
        return Config.parse(data, path.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot read this config: {error.strerror}.") from None
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: this is not valid YAML: {error.problem}.") from None
    except YAMLError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path}: this is not text in UTF-8 or UTF-16: {reason}.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None

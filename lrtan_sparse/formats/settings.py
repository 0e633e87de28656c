"""The `model` section of a config that names files of matrices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

import pydantic
from pydantic import Discriminator, Field, Tag

from lrtan_sparse.formats.load import check_paths
from lrtan_sparse.schema import ConfigPath, Number, Section


class Coefficients(Section):
    """Rayleigh's damping matrix mass·M + stiffness·K."""

    mass: Annotated[Number, Field(ge=0)] = Field(0.0, description="The factor of M, in 1/s.")
    stiffness: Annotated[Number, Field(ge=0)] = Field(0.0, description="The factor of K, in s.")


Damping = Annotated[
    Annotated[ConfigPath, Tag("<path>")] | Annotated[Coefficients, Tag("<rayleigh>")],
    Discriminator(lambda v: "<rayleigh>" if isinstance(v, Mapping | Coefficients) else "<path>"),
]


class FileSettings(Section):
    """A model from one file, or from a file for each matrix."""

    file: ConfigPath | None = Field(None, description="One file that holds all the matrices.")
    A: ConfigPath | None = Field(None, description="The file of A in E x' = A x + B u.")
    B: ConfigPath | None = Field(None, description="The file of B, with a column for each input.")
    C: ConfigPath | None = Field(None, description="The file of C, with a row for each output.")
    D: ConfigPath | None = Field(None, description="The file of the feedthrough. Default: zero.")
    E: ConfigPath | None = Field(None, description="The file of E. Default: the identity.")
    M: ConfigPath | None = Field(None, description="The file of a structure's mass matrix.")
    K: ConfigPath | None = Field(None, description="The file of a structure's stiffness matrix.")
    damping: Damping | None = Field(
        None, description="The file of the damping matrix, or Rayleigh's coefficients."
    )
    Cv: ConfigPath | None = Field(None, description="Like C, for outputs of velocity.")

    @property
    def paths(self) -> dict[str, Path]:
        return {key: path for key, path in self if isinstance(path, Path)}

    @property
    def rayleigh(self) -> dict[str, float] | None:
        return dict(self.damping) if isinstance(self.damping, Coefficients) else None

    @pydantic.model_validator(mode="after")
    def _one_model(self) -> Self:
        check_paths([*self.paths, *(["rayleigh"] if self.rayleigh else [])])
        return self

"""Reading a model from one file, or from a file for each matrix."""

import os
from pathlib import Path
from typing import Any

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats import matfile, matrix_market
from lrtan_sparse.model import MatrixError, Model

PathLike = str | os.PathLike[str]

# A format is a module with `recognises(head)` and `read(path, wanted)`.
_FORMATS = {"MAT-file (version 5)": matfile, "Matrix Market file": matrix_market}
_NAMES = ("A", "B", "C", "D", "E")


def load_model(
    file: PathLike | None = None,
    *,
    A: PathLike | None = None,
    B: PathLike | None = None,
    C: PathLike | None = None,
    D: PathLike | None = None,
    E: PathLike | None = None,
) -> Model:
    """Read a model from one MAT-file, or from a Matrix Market file or MAT-file for each matrix.

    Formats are recognised by their content. The call is not collective: it reads the whole model.
    """
    given = {name: Path(path) for name, path in zip(_NAMES, (A, B, C, D, E), strict=True) if path}
    if file is not None:
        if given:
            raise InputError(f"Give either 'file' or paths for {', '.join(given)}, but not both.")
        matrices = _whole_model(Path(file))
        given = dict.fromkeys(_NAMES, Path(file))
    elif missing := [name for name in "ABC" if name not in given]:
        raise InputError(
            f"The model needs 'file', or paths for A, B and C: {missing[0]} is missing."
        )
    else:
        matrices = {name: _one_matrix(path, name) for name, path in given.items()}
    try:
        return Model(**matrices)
    except MatrixError as error:
        raise InputError(f"{given[error.name]}: {error}") from None


def _whole_model(path: Path) -> dict[str, Any]:
    variables = _read(path, {*_NAMES, *map(str.lower, _NAMES)})
    if "" in variables:
        raise InputError(f"{path}: this file holds one matrix. Give a path for each of A, B and C.")
    if "A" not in variables and {"M", "K"} <= variables.keys():
        raise InputError(
            f"{path}: this is a second-order model with M and K, and those are not supported. "
            "Write it in first-order form, with E = [I 0; 0 M] and A = [0 I; −K −damping]."
        )
    # A name in lower case stands in only where the capital one is absent.
    found = {name: variables.get(name, variables.get(name.lower())) for name in _NAMES}
    if missing := [name for name in "ABC" if found[name] is None]:
        raise InputError(f"{path}: there is no matrix {missing[0]}. {_holdings(variables)}")
    if found["E"] is None and "M" in variables:
        raise InputError(
            f"{path}: there is a variable M but no E. If M is the mass matrix, name it E. "
            "Otherwise remove it, or give this file as the path of each of A, B and C."
        )
    if found["E"] is not None and 0 in found["E"].shape:  # MATLAB's [] for the identity
        found["E"] = None
    return found


def _one_matrix(path: Path, name: str) -> Any:
    variables = _read(path, {name, name.lower()})
    for key in (name, name.lower(), ""):
        if key in variables:
            return variables[key]
    if len(variables) == 1:
        return next(iter(_read(path, set(variables)).values()))
    raise InputError(f"{path}: there is no matrix {name}. {_holdings(variables)}")


def _holdings(variables: dict[str, Any]) -> str:
    return f"The file holds: {', '.join(variables) or 'nothing'}."


def _read(path: Path, wanted: set[str]) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            head = file.read(256)
    except OSError as error:
        raise InputError(f"{path}: cannot read this file: {error.strerror}.") from None
    for title, reader in _FORMATS.items():
        if reader.recognises(head):
            try:
                return reader.read(path, wanted)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            except Exception as error:  # SciPy's readers raise many kinds for a damaged file
                raise InputError(f"{path}: this {title} is damaged or cut short: {error}") from None
    found = "its format is unknown" if head else "this file is empty"
    raise InputError(f"{path}: {found}. Expected a {' or a '.join(_FORMATS)}.")

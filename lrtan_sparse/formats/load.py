"""Reading a model from one file, or from a file for each matrix."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats import matfile, matrix_market, petsc_binary
from lrtan_sparse.model import MatrixError, Model
from lrtan_sparse.progress import log

PathLike = str | os.PathLike[str]

# A format is a module with `recognises(head)`, `names(path)` and `read(path, name)`. It raises
# ValueError for a damaged file, and InputError where it has more to say.
_FORMATS = {
    "MAT-file (version 5)": matfile,
    "Matrix Market file": matrix_market,
    "PETSc binary file": petsc_binary,
}
_UNSUPPORTED = {
    b"MATLAB 7.3": "MAT-files of version 7.3 are not supported. Save it with -v7.",
    b"# Created by Octave": "Octave's text format is not supported. Save it with -v7.",
    b"\x1f\x8b": "this file is compressed with gzip. Unpack it first.",
}
_FIRST_ORDER, _SECOND_ORDER = ("A", "B", "C", "D", "E"), ("M", "K", "damping", "B", "C", "Cv", "D")


def load_model(
    file: PathLike | None = None,
    *,
    A: PathLike | None = None,
    B: PathLike | None = None,
    C: PathLike | None = None,
    D: PathLike | None = None,
    E: PathLike | None = None,
    M: PathLike | None = None,
    K: PathLike | None = None,
    damping: PathLike | Mapping[str, float] | None = None,
    Cv: PathLike | None = None,
) -> Model:
    """Read a model from one MAT-file, or from a file for each matrix.

    MAT-files, Matrix Market files and PETSc binary files are recognised by their content.
    M and K make a model of second order, as in `Model.second_order`. Its `damping` may be
    Rayleigh's coefficients, also beside `file`. The call is not collective: it reads all.
    """
    given = {"file": file, "A": A, "B": B, "C": C, "D": D, "E": E, "M": M, "K": K, "Cv": Cv}
    rayleigh = damping if isinstance(damping, Mapping) else None
    given["damping"] = None if isinstance(damping, Mapping) else damping
    paths = {key: _path(key, value) for key, value in given.items() if value is not None}
    sources = Sources(paths, rayleigh)
    matrices = sources.read(sources.files)
    with sources.blamed():
        if "A" in matrices:
            model = Model(**matrices)
        else:
            model = Model.second_order(**{"damping": rayleigh, **matrices})
    sources.log_remarks()
    return model


class Sources:
    """The file and the variable of each matrix of a model."""

    def __init__(self, paths: Mapping[str, Path], rayleigh: object = None) -> None:
        check_paths([*paths, *(["rayleigh"] if rayleigh is not None else [])])
        if "file" in paths:
            whole = File(paths["file"])
            self._keys = _variables_of_model(whole)
            self.files = dict.fromkeys(self._keys, whole)
            if rayleigh is not None and (clash := self._keys.get("A") or self._keys.get("damping")):
                raise InputError(
                    f"{whole.path}: Rayleigh damping needs a file with M and K and without a "
                    f"damping matrix, but this one has '{clash}'."
                )
        else:
            self.files = {name: File(path) for name, path in paths.items()}
            self._keys = {name: _variable_of_matrix(one, name) for name, one in self.files.items()}

    def read(self, names: Iterable[str]) -> dict[str, Any]:
        matrices = {name: self.files[name].read(self._keys[name]) for name in names}
        if "E" in matrices and matrices["E"].shape == (0, 0):  # MATLAB's [] for the identity
            del matrices["E"]
        return matrices

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A fault in a matrix gets the name of its file."""
        try:
            yield
        except MatrixError as error:
            if error.name not in self._keys:
                raise
            key = self._keys[error.name]
            alias = (
                "" if key in ("", error.name) else f" {error.name} is the variable '{key}' here."
            )
            raise InputError(f"{self.files[error.name].path}: {error}{alias}") from None

    def log_remarks(self) -> None:
        for name, file in self.files.items():
            if (key := self._keys[name]) not in ("", name):
                log.info("%s: %s is the variable '%s'", file.path, name, key)
            if (stored := file.header()) and not stored.is_last:
                log.warning("%s: %s is the first object, and the rest is skipped", file.path, name)


def check_paths(keys: Collection[str]) -> None:
    """Refuse a set of keys that names no model, or more than one. "rayleigh" is such damping."""
    if "file" in keys:
        if others := [key for key in keys if key not in ("file", "rayleigh")]:
            raise InputError(f"give either 'file' or paths for {', '.join(others)}, but not both.")
        return
    names = ["damping" if key == "rayleigh" else key for key in keys]
    second = [name for name in names if name not in _FIRST_ORDER]
    if second and (first := [name for name in names if name not in _SECOND_ORDER]):
        raise InputError(
            f"{first[0]} belongs to a model of first order, and {second[0]} to one of second "
            "order. Give A with its mass matrix as E, or else M, K and damping."
        )
    needed = ("M", "K", "B", "Cv" if "Cv" in names else "C") if second else ("A", "B", "C")
    if missing := [name for name in needed if name not in names]:
        wanted = f"{', '.join(needed[:-1])} and {needed[-1]}"
        raise InputError(f"give 'file', or paths for {wanted}: {missing[0]} is missing.")


def _path(key: str, value: object) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str):
        raise InputError(
            f"{key} must be a path, but has the type {type(value).__name__}. "
            "For matrices in memory, use Model(A, B, C)."
        )
    if not text or "\0" in text:
        raise InputError(f"{key} must be a path, but is {text!r}.")
    return Path(os.path.expanduser(text))


class File:
    """A file in one of the formats. All its errors name it."""

    def __init__(self, path: Path) -> None:
        self.path, self._title = path, "file"
        with self.blamed():
            with path.open("rb") as file:
                self._title = _format_of(file.read(256))
            self.names: list[str] = _FORMATS[self._title].names(path)

    def read(self, name: str) -> Any:
        with self.blamed():
            return _FORMATS[self._title].read(self.path, name)

    def header(self) -> petsc_binary.Stored | None:
        """What a PETSc binary file holds, or None for any other format."""
        with self.blamed():
            is_binary = _FORMATS[self._title] is petsc_binary
            return petsc_binary.Stored.at(self.path) if is_binary else None

    def find(self, name: str) -> str | None:
        """A name in lower case stands in only where the capital one is absent."""
        return next((key for key in (name, name.lower()) if key in self.names), None)

    def lacks(self, name: str) -> InputError:
        holdings = ", ".join(self.names) or "nothing"
        return InputError(f"{self.path}: there is no matrix {name}. The file holds: {holdings}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"{self.path}: cannot read this file: {reason}.") from None
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except ValueError as error:
            raise InputError(
                f"{self.path}: this {self._title} is damaged or cut short: {error}."
            ) from None


def _format_of(head: bytes) -> str:
    for title, reader in _FORMATS.items():
        if reader.recognises(head):
            return title
    for start, refusal in _UNSUPPORTED.items():
        if head.startswith(start):
            raise InputError(refusal)
    found = "its format is unknown or not supported" if head else "this file is empty"
    raise InputError(f"{found}. Expected a {' or a '.join(_FORMATS)}.")


def _variables_of_model(file: File) -> dict[str, str]:
    if file.names == [""]:
        raise InputError(
            f"{file.path}: this file holds one matrix. Give a path for each of A, B and C."
        )
    found = {name: key for name in _FIRST_ORDER if (key := file.find(name))}
    if "A" not in found and file.find("M") and file.find("K"):
        return _variables_of_second_order(file)
    if missing := [name for name in "ABC" if name not in found]:
        raise file.lacks(missing[0])
    if "E" not in found and "M" in file.names:
        raise InputError(
            f"{file.path}: there is a variable M but no E. If M is the mass matrix, name it E. "
            "Otherwise remove it, or give this file as the path of each of A, B and C."
        )
    return found


def _variables_of_second_order(file: File) -> dict[str, str]:
    found = {name: key for name in _SECOND_ORDER if (key := file.find(name))}
    if "B" not in found or not {"C", "Cv"} & found.keys():
        raise file.lacks("C" if "B" in found else "B")
    if "damping" not in found:
        # The Oberwolfach collection calls the damping D or E.
        shape = file.read(found["K"]).shape
        named = [key for key in map(file.find, "DE") if key and file.read(key).shape == shape]
        if len(named) > 1:
            raise InputError(f"{file.path}: both D and E could be the damping. Name it 'damping'.")
        found = {name: key for name, key in found.items() if key not in named}
        found |= dict(zip(["damping"], named, strict=False))
    return found


def _variable_of_matrix(file: File, name: str) -> str:
    if key := file.find(name):
        return key
    if len(file.names) != 1:
        raise file.lacks(name)
    return file.names[0]

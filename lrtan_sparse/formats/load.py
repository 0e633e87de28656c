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
    """Read a model from one MAT-file, or from a file for each matrix.

    MAT-files, Matrix Market files and PETSc binary files are recognised by their content.
    The call is not collective: it reads the whole model.
    """
    given = zip(("file", *_NAMES), (file, A, B, C, D, E), strict=True)
    paths = {key: _path(key, value) for key, value in given if value is not None}
    sources = Sources(paths)
    matrices = sources.read(sources.files)
    with sources.blamed():
        model = Model(**matrices)
    sources.log_remarks()
    return model


class Sources:
    """The file and the variable of each matrix of a model."""

    def __init__(self, paths: Mapping[str, Path]) -> None:
        check_paths(paths)
        if "file" in paths:
            whole = File(paths["file"])
            self._keys = _variables_of_model(whole)
            self.files = dict.fromkeys(self._keys, whole)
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
    """Refuse a set of keys that names no model, or more than one."""
    if "file" in keys:
        if others := [key for key in keys if key != "file"]:
            raise InputError(f"give either 'file' or paths for {', '.join(others)}, but not both.")
    elif missing := [name for name in "ABC" if name not in keys]:
        raise InputError(f"give 'file', or paths for A, B and C: {missing[0]} is missing.")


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
    found = {name: key for name in _NAMES if (key := file.find(name))}
    if "A" not in found and {"M", "K"} <= set(file.names):
        raise InputError(
            f"{file.path}: this is a second-order model with M and K, and those are not supported. "
            "Write it in first-order form, with E = [I 0; 0 M] and A = [0 I; −K −damping]."
        )
    if missing := [name for name in "ABC" if name not in found]:
        raise file.lacks(missing[0])
    if "E" not in found and "M" in file.names:
        raise InputError(
            f"{file.path}: there is a variable M but no E. If M is the mass matrix, name it E. "
            "Otherwise remove it, or give this file as the path of each of A, B and C."
        )
    return found


def _variable_of_matrix(file: File, name: str) -> str:
    if key := file.find(name):
        return key
    if len(file.names) != 1:
        raise file.lacks(name)
    return file.names[0]

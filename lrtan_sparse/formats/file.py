"""One file, whose format is told from its content."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats import (
    abaqus,
    ansys_full,
    calculix,
    dmig,
    freefem,
    harwell_boeing,
    mat4,
    mat73,
    matfile,
    matrix_market,
    numpy_files,
    output4,
    packing,
    petsc_binary,
    table,
)
from lrtan_sparse.formats.kinds import MATRIX
from lrtan_sparse.formats.parts import Part, Share
from lrtan_sparse.formats.text import plain
from lrtan_sparse.formats.unsupported import refuse_if_known

# A format is a module with `recognises(head)`, `names(path)` and `read(path, name)`. If its one
# matrix has no name, `names` gives [""], and `read` is told which matrix of the model it is to be.
# A format with names adds `shapes(path, scope)`, and one with structs `kinds(path)`. It raises
# ValueError for a damaged file, and InputError where it has more to say. The first format that
# recognises a file reads it. With `read_part`, as in `parts.py`, the ranks share the work.
_FORMATS: dict[str, ModuleType] = {
    "MAT-file (version 5)": matfile,
    "MAT-file (version 7.3)": mat73,
    "MAT-file (version 4)": mat4,
    "PETSc binary file": petsc_binary,
    "NumPy file": numpy_files,
    "Ansys .full file": ansys_full,
    "Nastran OUTPUT4 file": output4,
    "Matrix Market file": matrix_market,
    "Harwell-Boeing file": harwell_boeing,
    "Nastran DMIG file": dmig,
    "FreeFEM export": freefem,
    "Abaqus export": abaqus,
    "table of numbers": table,
}


class File:
    """A file in one of the formats. All its errors name it."""

    def __init__(self, path: Path) -> None:
        self.path, self._title = path, "file"
        self._shapes: dict[str, dict[str, tuple[int, ...] | None]] = {}
        with self.blamed():
            if stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
                raise InputError("this is a pipe or a device. Save its content to a file.")
            self._title = _format_of(packing.head(path))
        with self.blamed():
            self.names: list[str] = _FORMATS[self._title].names(path)

    @cached_property
    def kinds(self) -> dict[str, str]:
        """What each variable is, at any depth. This unpacks every struct, unlike `names`."""
        if not hasattr(reader := _FORMATS[self._title], "kinds"):
            return dict.fromkeys(self.names, MATRIX)
        with self.blamed():
            return reader.kinds(self.path)

    def shapes(self, scope: str) -> dict[str, tuple[int, ...] | None]:
        """Of the matrices in a struct, as in "sys.", or at the top. A list of entries has None."""
        if scope not in self._shapes:
            with self.blamed():
                is_named = self.names != [""]
                found = _FORMATS[self._title].shapes(self.path, scope) if is_named else {}
            self._shapes[scope] = found
        return self._shapes[scope]

    def holder(self, key: str) -> tuple["File", str]:
        """The file that holds a variable, and its name there."""
        return self, key

    def read(self, name: str) -> Any:
        # What overflows or is no number is refused later, with its place.
        with self.blamed(), np.errstate(all="ignore"):
            return _FORMATS[self._title].read(self.path, name)

    def read_part(self, name: str, share: Share) -> Part | None:
        """None if the matrix can only be read whole."""
        with self.blamed(), np.errstate(all="ignore"):
            if not hasattr(reader := _FORMATS[self._title], "read_part"):
                return None
            return (
                None if packing.is_packed(self.path) else reader.read_part(self.path, name, share)
            )

    def header(self) -> petsc_binary.Stored | None:
        """What a PETSc binary file holds, or None for any other format."""
        with self.blamed():
            is_binary = _FORMATS[self._title] is petsc_binary
            return petsc_binary.Stored.at(self.path) if is_binary else None

    def blamed(self) -> Any:
        is_calculix = _FORMATS.get(self._title) is abaqus and calculix.stem_of(self.path)
        return blamed(self.path, "CalculiX export" if is_calculix else self._title)


@contextmanager
def blamed(path: Path, title: str = "file") -> Iterator[None]:
    """Whatever goes wrong in reading becomes an InputError that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot read this file: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read this {title}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: this {title} is damaged or cut short: {error}.") from None


def _format_of(head: bytes) -> str:
    refuse_if_known(head)
    for title, reader in _FORMATS.items():
        if reader.recognises(head):
            return title
    found = "its format is unknown or not supported" if head else "this file is empty"
    if head and b"\0" not in plain(head, whole=False):
        found += ", and as text it starts with no row of numbers"
    kinds = dict.fromkeys(title.partition(" (")[0] for title in _FORMATS)
    raise InputError(f"{found}. Expected a {', '.join(kinds)}.")

"""An .npz file that is written bit by bit, appears all at once, and is read with its checksums."""

import io
import os
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array


class Unreadable(InputError):
    """The archive is damaged, or lacks a member."""


class Draft:
    """A failure is kept for `commit` to tell, so that it cannot interrupt collective work."""

    def __init__(self, path: Path) -> None:
        # With a fixed name, the draft of a killed run is overwritten by the next one.
        self._path, self._draft = path, path.with_name(f".{path.name}.part")
        self._stack, self._failure = ExitStack(), ""
        try:
            self._file = self._stack.enter_context(self._draft.open("wb"))
            self._archive = self._stack.enter_context(zipfile.ZipFile(self._file, "w"))
        except OSError as error:
            self._fail(error)

    def add(self, members: Mapping[str, Array]) -> None:
        try:
            for name, values in () if self._failure else members.items():
                with self._archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        except OSError as error:
            self._fail(error)

    def commit(self) -> str:
        """Replace the file. Returns why it could not be, if so; the old one is then whole."""
        try:
            if not self._failure:
                self._archive.close()
                self._file.flush()
                os.fsync(self._file.fileno())
                self._stack.close()
                self._draft.replace(self._path)
        except OSError as error:
            self._fail(error)
        return self._failure

    def _fail(self, error: OSError) -> None:
        self._failure = error.strerror or str(error)
        with suppress(OSError, ValueError):
            self._stack.close()
        with suppress(OSError):
            self._draft.unlink()


def read_members(path: Path, names: Iterable[str]) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            # `read` tests the checksum before NumPy believes a shape.
            return {
                name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                for name in names
            }
    except MemoryError:
        raise
    except Exception as error:  # a damaged directory makes zipfile raise many kinds
        raise Unreadable(str(error)) from None

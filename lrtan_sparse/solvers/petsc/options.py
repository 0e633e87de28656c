"""PETSc's options database: our defaults give way to whatever the user has set."""

import ctypes
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

# The prefixes under which a user's options reach each solver.
DIRECT, ITERATIVE, MULTIGRID = "lrtan_direct_", "lrtan_iterative_", "lrtan_multigrid_"
SMOOTHER, EIGEN, PARTITIONING = "lrtan_smoother_", "lrtan_eigen_", "lrtan_"

_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_", "objects_", "citations")


@contextmanager
def options_set(values: Mapping[str, object], override: bool = False) -> Iterator[None]:
    """Set options for a while, and then leave the database as it was."""
    database, read_before = PETSc.Options(), set(filter(was_read, values))
    before = {name: database.getString(name) for name in values if database.hasName(name)}
    ours = [name for name in values if override or name not in before]
    for name in ours:
        database.delValue(name)  # which also forgets that it was read
        database.setValue(name, values[name])
    try:
        yield
    finally:
        for name in ours:
            read = name in before and (name in read_before or was_read(name))
            database.delValue(name)
            if name in before:
                database.setValue(name, before[name] or None)
            if read:
                database.hasName(name)  # which marks it as read again


def option_names() -> list[str]:
    """The names of all options that are set, in lower case, since PETSc ignores the case."""
    return [name.lower() for name in PETSc.Options().getAll()]


def was_read(name: str) -> bool:
    """Whether PETSc has looked at an option on this rank. True where that cannot be found out."""
    try:  # petsc4py 3.18 does not wrap this function
        ask = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed
    except (OSError, AttributeError):
        return True
    used = ctypes.c_int(0)
    return bool(ask(None, name.encode(), ctypes.byref(used)) or used.value)


def keep_process_options(names: Iterable[str]) -> set[str]:
    """Of the options that PETSc was just started with, keep those about the whole process."""
    kept = set()
    for name in names:
        if was_read(name) or name.lower().startswith(_READ_AT_EXIT):
            kept.add(name)
        else:
            PETSc.Options().delValue(name)
    return kept

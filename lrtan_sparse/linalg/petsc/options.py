"""PETSc's options database: our defaults give way to whatever the user has set."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc


@contextmanager
def options_set(values: Mapping[str, object], override: bool = False) -> Iterator[None]:
    """Set options for a while, and then leave the database as it was."""
    database = PETSc.Options()
    before = {name: database.getString(name) for name in values if database.hasName(name)}
    ours = [name for name in values if override or name not in before]
    for name in ours:
        database.setValue(name, values[name])
    try:
        yield
    finally:
        for name in ours:
            database.delValue(name)
            if name in before:
                database.setValue(name, before[name] or None)

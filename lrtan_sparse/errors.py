"""The errors that a user is meant to see. Each message says what was found and what to do."""


class InputError(ValueError):
    """A file, a matrix or a setting is wrong. The command exits with status 2."""


class SolverError(RuntimeError):
    """The input is valid, but the work could not be done. The command exits with status 3."""

"""The command: `python -m lrtan_sparse.run CONFIG`, on one process or under mpiexec."""

import argparse
import os
import re
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NoReturn

from lrtan_sparse.config import Config, read_config, share_of_config, with_petsc_options
from lrtan_sparse.console import say, showing_progress, summary
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.fem.settings import MeshSettings
from lrtan_sparse.formats.output import basis_file, prepare_folder, write_result
from lrtan_sparse.linalg.ranks import Ranks, hasten_start, launched_as
from lrtan_sparse.linalg.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log
from lrtan_sparse.reduction.api import reduce_share
from lrtan_sparse.reduction.lifting import leading_fields
from lrtan_sparse.reduction.result import ReducedModel

BAD_INPUT, NOT_DONE, INTERRUPTED = 2, 3, 130

# No option of PETSc's has one letter, and -1e-3 and -inf are values.
_OPTION = re.compile(r"-(?!inf(inity)?$)[a-z][a-z_]", re.I)
_SWITCH = re.compile(r"--|-[a-z]\d*$", re.I)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. {self.format_usage().strip()}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status. Collective."""
    try:
        ranks = Ranks.world()
    except InputError as error:
        if launched_as()[0] == 0:
            _complain(error)
        else:
            time.sleep(3)  # the launcher kills all once one exits, so let rank 0 speak first
        return BAD_INPUT
    try:
        return _run(arguments, ranks)
    except (InputError, SolverError) as error:  # all ranks are here
        ranks.on_root(lambda: _complain(error))  # noqa: F821
        return BAD_INPUT if isinstance(error, InputError) else NOT_DONE
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception as error:  # only this rank may be here
        time.sleep(min(ranks.rank, 3))  # if rank 0 is here too, it speaks and ends the rest
        _complain(_unexpected(error))
        status = NOT_DONE
    ranks.abort(status)
    return status


def _request(arguments: Sequence[str] | None) -> tuple[Path, Config] | None:
    """The config and its path, or None once the help has been printed."""
    parser = _Parser(
        prog="python -m lrtan_sparse.run",
        usage="%(prog)s [-h] config [-petsc_option [value] ...]",
        description="Reduce a sparse model.",
        epilog="PETSc options, such as -log_view, follow the config and win over those in it.",
    )
    parser.add_argument("config", type=Path, help="a YAML file that names the model and the goal")
    own, options = _split(sys.argv[1:] if arguments is None else arguments)
    try:
        path = parser.parse_args(own).config
    except SystemExit:
        return None
    return path, with_petsc_options(read_config(path), options)


def _split(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Our own arguments, and PETSc's options with their values. A flag has the value ""."""
    own, options, name = [], {}, None
    for word in words:
        if _OPTION.match(word):
            name, options[word] = word, ""
        elif name and not _SWITCH.match(word):
            options[name], name = word, None
        else:
            own.append(word)
            name = None
    return own, options


def _run(arguments: Sequence[str] | None, ranks: Ranks) -> int:
    if (request := ranks.on_root(lambda: _request(arguments))) is None:
        return 0
    path, config = request
    ranks.on_root(lambda: prepare_folder(config.output))
    log.disabled = ranks.rank > 0  # or every rank would repeat a warning
    with showing_progress() if ranks.rank == 0 else nullcontext():
        result = reduce_share(
            lambda: share_of_config(config, path, ranks), config.reduction, config.solver, ranks
        )
    basis = None if result.basis is None else ranks.stacked(result.basis)
    ranks.on_root(lambda: _write(config, result, basis))
    if not result.converged:
        raise SolverError(" ".join(result.notes))
    if ranks.rank == 0:
        for note in result.notes:
            say(f"Note: {note}")
    return 0


def _write(config: Config, result: ReducedModel, basis: Array | None) -> None:
    extras = {} if basis is None else {"basis.npy": basis_file(basis)}
    if basis is not None and isinstance(config.model, MeshSettings) and result.order:
        from lrtan_sparse.fem.fields import fields_file  # slow to import, and seldom needed

        band = config.reduction.band if result.gramian == "band" else None
        fields = leading_fields(basis, StateSpace(result.A, result.B, result.C), band)
        extras["fields.vtu"] = fields_file(config.model, fields)
    write_result(config.output, result, config.model_dump(mode="json"), extras)
    say(summary(result, config.output, list(extras)))


def _unexpected(error: Exception) -> str:
    if isinstance(error, MemoryError):
        advice = "Try solver.method: iterative, more nodes, or a machine with more memory."
        return f"Out of memory. {advice} {error}".strip()
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Unexpected {type(error).__name__} in {Path(place.filename).name}, line {place.lineno}: "
        f"{error}"
    )


def _complain(message: object) -> None:
    print(f"Error: {message}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    # PETSc's handler would abort at a closed pipe, and at a hang-up even under nohup.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    # CHOLMOD starts four threads whatever the limits in force, unless OpenMP has this one.
    os.environ.setdefault("OMP_THREAD_LIMIT", os.environ.get("OMP_NUM_THREADS") or "1")
    hasten_start()
    sys.exit(main())

"""An assembly in a config: its parts are checked, reduced where they have changed, and joined."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.assembly.connect import check_names, connected
from lrtan_sparse.command.work import job_for, reduced_and_written
from lrtan_sparse.config import (
    AssemblySettings,
    Config,
    Part,
    local_model_of_config,
    read_part,
    whole_model,
)
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.model import Model
from lrtan_sparse.model.interface import plain_interface
from lrtan_sparse.model.model import notes_of
from lrtan_sparse.parallel.distribute import scattered_from_root
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.part_job import PartJob
from lrtan_sparse.progress import log, note
from lrtan_sparse.result import ReducedModel
from lrtan_sparse.storage.fingerprint import fingerprint
from lrtan_sparse.storage.output import claimed_folder
from lrtan_sparse.version import version_of

_STAMP = "part.sha256"  # of all that a part's result depends on


def reader_of(config: Part, path: Path, ranks: Ranks, check: bool) -> Callable[[], LocalModel]:
    """What gives each rank its rows. With `check`, no part is reduced. Collective."""
    if not isinstance(config.model, AssemblySettings):
        return partial(local_model_of_config, config, path, ranks)
    model = _Assembly(config, path, ranks, check, (os.path.realpath(path),)).joined()
    return partial(_rows_of, model, ranks)


def _rows_of(model: Any, ranks: Ranks) -> LocalModel:
    """Of an assembly that rank 0 holds. Its notes become those of the run."""
    for text in notes_of(model) if ranks.rank == 0 else ():
        note(text)
    return scattered_from_root(lambda: model, ranks)


@dataclass(frozen=True)
class _Assembly:
    """Only rank 0 holds the models. The methods are collective."""

    config: Part
    path: Path
    ranks: Ranks
    check: bool
    within: tuple[str, ...]  # the configs that this one is a part of, and its own

    def joined(self) -> Any:
        settings, ranks = self.config.model, self.ranks
        assert isinstance(settings, AssemblySettings)

        def connect(parts: dict[str, Any]) -> Any:
            try:
                return connected(parts, settings) if ranks.rank == 0 else None
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None

        check_names(settings.parts)
        steps = {name: self._prepared(name, given) for name, given in settings.parts.items()}
        # The joints are tried on the interfaces alone, so that a mistake costs no reduction.
        ranks.agree(lambda: connect({name: outline for name, (outline, _) in steps.items()}))
        parts = {name: finish() for name, (_, finish) in steps.items()}
        return ranks.agree(lambda: connect(parts))

    def _on_root(self, work: Callable[[], Any]) -> Any:
        return self.ranks.agree(lambda: work() if self.ranks.rank == 0 else None)

    def _prepared(self, name: str, given: Path | Part) -> tuple[Any, Callable[[], Any]]:
        """A model with the part's interface and ports, and what gives the part itself."""
        ranks, path, within = self.ranks, self.path, self.within
        if isinstance(given, Path):
            if ranks.on_root(given.is_dir):
                result = self._on_root(partial(ReducedModel.load, given))
                return result, lambda: result
            path, within = given, (*within, ranks.on_root(partial(os.path.realpath, given)))
            if within[-1] in self.within:
                raise InputError(f"{self.path}: the part '{name}' is an assembly of itself.")
        part = ranks.on_root(partial(read_part, given)) if isinstance(given, Path) else given
        own = {"output": self.config.output / "parts" / name}
        own |= {} if "solver" in part.model_fields_set else {"solver": self.config.solver}  # type: ignore[dict-item]
        part, model = part.model_copy(update=own), None
        read = partial(local_model_of_config, part, path, ranks)
        if isinstance(part.model, AssemblySettings):
            model = replace(self, config=part, path=path, within=within).joined()
            read = partial(_rows_of, model, ranks)

        def whole() -> Any:
            return self._on_root(lambda: model or whole_model(part, path))

        if part.reduction is None:
            full = whole()
            return full, lambda: full
        config = Config.model_construct(**dict(part))
        job = job_for(config, read, ranks, self.check)
        local = job.read()
        if isinstance(job, PartJob):
            job.checked(local)
        stamp = _digest(local, config, ranks)
        finish = whole if self.check else partial(self._reduced, name, config, job, stamp)
        return _outline(local), finish

    def _reduced(self, name: str, config: Config, job: Any, stamp: bytes) -> Any:
        stored = self._on_root(partial(_stored, config.output, stamp))
        if not self.ranks.all(stored is None):
            log.info("Part '%s': unchanged, so its result in %s is taken", name, config.output)
            return stored
        log.info("Part '%s': reducing", name)
        with claimed_folder(config.output, self.ranks):
            try:
                result, _ = reduced_and_written(job, config, name, {_STAMP: stamp})
            except (InputError, SolverError) as error:
                kind = InputError if isinstance(error, InputError) else SolverError
                raise kind(f"The part '{name}': {error}") from None
        if not result.converged:
            raise SolverError(f"The part '{name}': {' '.join(result.notes)}")
        log.info("Part '%s': order %d, written to %s", name, result.order, config.output)
        return result


def _digest(local: LocalModel, config: Config, ranks: Ranks) -> bytes:
    """Of the matrices themselves, so that it sees any change of the files behind them."""
    facts: list[Any] = [fingerprint(local, ranks), local.input_names, local.output_names]
    facts += [repr(local.parameters), version_of("lrtan_sparse")]
    facts.append(config.model_dump(mode="json", include={"reduction", "export", "report"}))
    if interface := local.interface:
        entries = [sp.find(M) for M in (interface.reading, interface.motion)]
        facts += [plain_interface(interface), [x.tolist() for some in entries for x in some]]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest().encode() + b"\n"


def _stored(folder: Path, stamp: bytes) -> ReducedModel | None:
    """The result of an earlier run, if it is whole and of the same part."""
    with suppress(InputError, OSError):
        result = ReducedModel.load(folder)
        files = json.loads((folder / "result.json").read_bytes())["other_files"]
        is_same = files.get(_STAMP) == hashlib.sha256(stamp).hexdigest()
        if is_same and result.converged and all((folder / name).is_file() for name in files):
            return result
    return None


def _outline(local: LocalModel) -> Model:
    """A model of the same kind, interface and ports, with next to no unknowns."""
    size, stands_in = 1 + len(local.interface or ()), local.interface and local.interface.stands_in
    one, (outputs, inputs) = sp.eye_array(size), local.D.shape
    given: dict[str, Any] = {
        "B": None if "B" in (stands_in or ()) else sp.csr_array((size, inputs)),
        "C": None if "C" in (stands_in or ()) else sp.csr_array((outputs, size)),
        "D": np.zeros(local.D.shape),
        "interface": local.interface and local.interface.leading(size),
        "input_names": local.input_names,
        "output_names": local.output_names,
    }
    return Model.second_order(one, one, **given) if local.is_second_order else Model(-one, **given)

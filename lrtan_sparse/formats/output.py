"""The output folder: rom.mat and result.json, each written whole or not at all."""

import hashlib
import io
import json
import math
import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.reduction.result import ReducedModel

FORMAT = 1
_HEADER_TEXT = 116  # bytes of free text at the start of a MAT-file


def prepare_folder(folder: Path) -> None:
    """Make the folder and see that it takes files, before any work is done for it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"output: cannot write to the folder {folder}: {reason}.") from None
    for path in folder / "rom.mat", folder / "result.json":
        if path.is_dir():
            raise InputError(f"output: cannot write {path}: it is a folder.")


def write_result(
    folder: Path,
    result: ReducedModel,
    settings: Mapping[str, Any],
    extras: Mapping[str, bytes] | None = None,
) -> None:
    """`settings` is the config as plain data, and `extras` are more files by name."""
    rom, extras, model = _rom(result), extras or {}, settings.get("model", {})
    record = _record(result) | {
        "input_names": list(model.get("inputs", ())),
        "output_names": list(model.get("outputs", ())),
        "settings": settings,
        "rom_sha256": hashlib.sha256(rom).hexdigest(),
        "other_files": {name: hashlib.sha256(data).hexdigest() for name, data in extras.items()},
    }
    text = json.dumps(_without_infinities(record), indent=2, allow_nan=False) + "\n"
    files = {"rom.mat": rom, **extras, "result.json": text.encode()}
    _write_together({folder / name: data for name, data in files.items()})


def basis_file(basis: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, basis, allow_pickle=False)
    return buffer.getvalue()


def _rom(result: ReducedModel) -> bytes:
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {name: getattr(result, name) for name in "ABCD"})
    # The version goes into the header, so that MATLAB's `load` brings nothing but the matrices.
    header = f"MATLAB 5.0 MAT-file, lrtan_sparse reduced model, format {FORMAT}"
    return header.encode().ljust(_HEADER_TEXT) + buffer.getvalue()[_HEADER_TEXT:]


def _record(result: ReducedModel) -> dict[str, Any]:
    def parts(value: complex) -> dict[str, float]:
        return {"real": float(value.real), "imag": float(value.imag)}

    return {
        "format": FORMAT,
        "order": result.order,
        "stable": result.stable,
        "converged": result.converged,
        "exact": result.exact,
        "relative_h2_error": result.relative_h2_error,
        "peak_error": result.peak_error,
        "peak_frequency": result.peak_frequency,
        "notes": result.notes,
        "unstable_poles": [parts(pole) for pole in result.unstable_poles],
        "points": [parts(point.value) | {"rank": point.rank} for point in result.points],
        "history": [asdict(entry) for entry in result.history],
        "checks": [asdict(check) for check in result.checks],
        "gramian": result.gramian,
        "engine": result.engine,
        "ranks": result.ranks,
        "seconds": result.seconds,
        "counts": asdict(result.counts),
        "versions": result.versions,
    }


def _without_infinities(value: Any) -> Any:
    """JSON has no infinity, which is the error of an unstable iterate. It becomes null."""
    if isinstance(value, Mapping):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_infinities(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_together(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced before all are on the disk, so a full disk leaves the old ones whole."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in contents}
    backups = {path: draft.with_suffix(".old") for path, draft in drafts.items()}
    replaced = []
    try:
        for path, content in contents.items():
            with drafts[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                shutil.copy2(path, backups[path])
        for path, draft in drafts.items():
            draft.replace(path)
            replaced.append(path)
        replaced.clear()
    except OSError as error:
        raise SolverError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            for path in replaced:  # one of a pair, whose partner failed
                if backups[path].exists():
                    backups[path].replace(path)
                else:
                    path.unlink()
            for leftover in *drafts.values(), *backups.values():
                leftover.unlink(missing_ok=True)

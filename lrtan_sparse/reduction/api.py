"""`reduce`: from a model and settings to a result."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import scipy

from lrtan_sparse.errors import InputError
from lrtan_sparse.gramian.spectrum import PoleOnAxis
from lrtan_sparse.linalg.distribute import Share, petsc_matrix_of, share_of
from lrtan_sparse.linalg.engines import choose_engine, ranks_for
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.system import open_system
from lrtan_sparse.linalg.threads import limited_threads
from lrtan_sparse.model import Model
from lrtan_sparse.progress import log
from lrtan_sparse.reduction.driver import approximate
from lrtan_sparse.reduction.result import ReducedModel
from lrtan_sparse.schema import suggestion
from lrtan_sparse.settings import ReductionSettings, SolverSettings

_FAR_MORE_INPUTS = 3  # with more inputs than this for each output, the dual is reduced


def reduce(
    model: Model,
    order: int | None = None,
    tolerance: float | None = None,
    *,
    comm: Any = None,
    **settings: Any,
) -> ReducedModel:
    """Reduce a model to at most `order` states, or to the relative H2 error `tolerance`.

    The other settings are the keys of the config's `reduction` and `solver` sections, with the
    same defaults: selection, points, frequencies, band, weighting, directions, mu, rho, seed,
    gramian, interpolate, refine, shift, engine and method.

    The call is collective: over the communicator of the model's PETSc matrices if it has any, or
    else over `comm`, or else over all processes. Every rank gets the same result. Bad input raises
    InputError and a failed solver SolverError. A result that falls short comes with a warning.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"reduce needs a Model, but got {type(model).__name__}. "
            "Make one with Model(A, B, C) or load_model(path)."
        )
    known = [*ReductionSettings.model_fields, *SolverSettings.model_fields]
    if unknown := [key for key in settings if key not in known]:
        raise InputError(f"unknown setting '{unknown[0]}'. {suggestion(unknown[0], known)}")
    solver = {key: settings.pop(key) for key in SolverSettings.model_fields if key in settings}
    reduction = ReductionSettings.parse({"order": order, "tolerance": tolerance, **settings})
    ranks = ranks_for(comm, petsc_matrix_of(model))
    result = reduce_share(
        lambda: share_of(model, ranks), reduction, SolverSettings.parse(solver), ranks
    )
    if not result.converged:
        warnings.warn(" ".join(result.notes), stacklevel=2)
    return result


def reduce_share(
    get_share: Callable[[], Share],
    settings: ReductionSettings,
    solver: SolverSettings,
    ranks: Ranks,
) -> ReducedModel:
    """Reduce the model whose rows `get_share` hands to each rank. Collective."""
    start = time.perf_counter()
    engine = choose_engine(solver.engine, ranks)
    share = get_share()
    D, (outputs, inputs) = share.D, share.D.shape
    # ADI works on all inputs at once, so its cost follows their number.
    dual = inputs > _FAR_MORE_INPUTS * outputs and not settings.follows_paper
    with limited_threads(), open_system(share, engine, ranks, settings.shift, dual) as system:
        del share
        n = system.layout.size
        log.info("Model: %s states, %d inputs, %d outputs", f"{n:,}", inputs, outputs)
        try:
            found = approximate(system, settings)
        except PoleOnAxis as pole:
            raise InputError(
                _axis_message(pole.frequency, settings.shift, system.is_real)
            ) from None
    return ReducedModel(
        D=D.astype(system.B.dtype),
        engine=engine.name,
        ranks=ranks.size,
        seconds=ranks.on_root(lambda: time.perf_counter() - start),
        counts=replace(system.solver.counts),
        settings=settings.model_dump() | solver.model_dump(),
        versions=_versions() | engine.versions(),
        _found=found,
        _dual=dual,
    )


def _axis_message(frequency: float, shift: float, is_real: bool) -> str:
    imaginary = f"±{abs(frequency):.6g}j" if is_real else f"{frequency:+.6g}j"
    pole = f"{shift:g} {imaginary}" if frequency else f"{shift:g}"
    if shift:
        return (
            f"The model has the pole {pole}, on the line of reduction.shift. Choose another shift."
        )
    cause = "an undamped mode" if frequency else "an insulated body or a floating structure"
    return (
        f"The model has the pole {pole.removeprefix('0 ')} on the imaginary axis, so its H2 norm "
        f"is infinite. A common cause is {cause}. Set reduction.shift to a small positive rate, "
        "such as 1 over the longest time of interest, to reduce it along the line Re s = shift."
    )


def _versions() -> dict[str, str]:
    try:
        own = metadata.version("lrtan_sparse")
    except metadata.PackageNotFoundError:
        own = "not installed"
    return {
        "lrtan_sparse": own,
        "python": python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }

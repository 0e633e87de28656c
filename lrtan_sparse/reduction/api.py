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
from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.dirichlet import without_fixed
from lrtan_sparse.linalg.distribute import petsc_matrix_of, share_of
from lrtan_sparse.linalg.engines import choose_engine, ranks_for
from lrtan_sparse.linalg.exchange import placed
from lrtan_sparse.linalg.partition import partitioned
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.seam import Engine
from lrtan_sparse.linalg.share import Share
from lrtan_sparse.linalg.system import System, open_system
from lrtan_sparse.linalg.threads import limited_threads
from lrtan_sparse.model import Array, Model
from lrtan_sparse.progress import log
from lrtan_sparse.reduction.band import approximate_in_band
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
    gramian, interpolate, refine, shift, basis, engine, method, preconditioner and petsc_options.

    The call is collective: over the communicator of the model's PETSc matrices if it has any, or
    else over `comm`, or else over all processes. Every rank gets the same result. Bad input raises
    InputError and a failed solver SolverError. A result that falls short comes with a warning.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"reduce needs a Model, but got {type(model).__name__}. "
            "Make one with Model(A, B, C) or load_model(path)."
        )
    ranks = ranks_for(comm, petsc_matrix_of(model))
    parsed = ranks.agree(lambda: _parse({"order": order, "tolerance": tolerance, **settings}))
    if any(other != parsed for other in ranks.gather(parsed)):
        raise InputError(
            "The ranks passed different settings. "
            "To reduce one model on each rank, pass comm=MPI.COMM_SELF."
        )
    result = reduce_share(lambda: share_of(model, ranks), *parsed, ranks)
    if not result.converged:
        warnings.warn(" ".join(result.notes), stacklevel=2)
    return result


def _parse(settings: dict[str, Any]) -> tuple[ReductionSettings, SolverSettings]:
    known = [*ReductionSettings.model_fields, *SolverSettings.model_fields]
    if unknown := [key for key in settings if key not in known]:
        raise InputError(f"unknown setting '{unknown[0]}'. {suggestion(unknown[0], known)}")
    solver = {key: settings.pop(key) for key in SolverSettings.model_fields if key in settings}
    return ReductionSettings.parse(settings), SolverSettings.parse(solver)


def reduce_share(
    get_share: Callable[[], Share],
    settings: ReductionSettings,
    solver: SolverSettings,
    ranks: Ranks,
) -> ReducedModel:
    """Reduce the model whose rows `get_share` hands to each rank. Collective."""
    start = time.perf_counter()
    engine = choose_engine(solver, ranks)
    with limited_threads(ranks), engine.configured():
        with engine.stage("lrtan: model"):
            system, homecoming = _open(get_share, engine, ranks, settings, solver.method)
        with system:
            try:
                find = approximate_in_band if settings.gramian == "band" else approximate
                found = find(system, settings)
            except PoleOnAxis as pole:
                message = _axis_message(pole.frequency, settings.shift, system.is_real)
                raise InputError(message) from None
    dual = system.pencil.dual
    if found.basis is not None:
        found = replace(found, basis=homecoming(found.basis))
    return ReducedModel(
        D=found.D.T if dual else found.D,
        engine=engine.name,
        ranks=ranks.size,
        seconds=ranks.on_root(lambda: time.perf_counter() - start),
        counts=replace(system.solver.counts),
        settings=settings.model_dump() | solver.model_dump(),
        versions=_versions() | engine.versions(),
        _found=found,
        _dual=dual,
        _solver_notes=tuple(dict.fromkeys(system.solver.notes)),
    )


def _open(
    get_share: Callable[[], Share],
    engine: Engine,
    ranks: Ranks,
    settings: ReductionSettings,
    method: str,
) -> tuple[System, Callable[[Array], Array]]:
    """The system, and the way from its tall blocks back to the rows that this rank was given."""
    share = get_share()
    home = Layout.of(ranks, len(share.states))
    share = partitioned(without_fixed(share, ranks), engine, ranks)
    states, stride = share.states, 2 if share.is_second_order else 1
    outputs, inputs = share.D.shape
    # ADI works on all inputs at once, so its cost follows their number.
    dual = inputs > _FAR_MORE_INPUTS * outputs and not (
        settings.follows_paper or settings.basis or settings.gramian == "band"
    )
    system = open_system(share, engine, ranks, method, settings.shift, dual)
    log.info("Model: %s states, %d inputs, %d outputs", f"{system.layout.size:,}", inputs, outputs)
    real, other = (system.solver.choices[is_real] for is_real in (True, False))
    if str(real) == str(other) or not system.pencil.is_real:
        log.info("Solver: %s", other)
    else:
        log.info("Solver: real shifts %s; complex shifts %s", real, other)
    return system, lambda X: placed(home, X[::stride], states)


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
        "such as 1 over the longest time of interest, to reduce it along the line Re s = shift. "
        "Or set reduction.gramian to 'band', with a band that leaves the pole out."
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

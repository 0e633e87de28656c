"""The order of work for a model with parameters: project, compress, and check at new values."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from lrtan_sparse.accuracy import FIRST_GUESS, TRUSTED
from lrtan_sparse.dense.dissipative import require_semidefinite
from lrtan_sparse.dense.structured import Structured
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norm import EXACT
from lrtan_sparse.parallel.blocks import combine
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parameters import middle_of
from lrtan_sparse.parametric import box
from lrtan_sparse.parametric.box import Values
from lrtan_sparse.parametric.compression import Compression
from lrtan_sparse.parametric.projection import Opener, ParametricProjection
from lrtan_sparse.parametric.survey import Survey
from lrtan_sparse.parametric.terms import Terms
from lrtan_sparse.progress import Stopwatch, log
from lrtan_sparse.reduction import Reduction
from lrtan_sparse.reductors.congruence import too_low
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.surrogates.surrogate import CHECK_MARGIN, Checks

_AIM = 0.05  # the projection's error, as a share of the reduced model's
_FINEST = 1e-10  # an error of the projection below this is mostly rounding
_ATTEMPTS = 4  # each with a projection that is at least ten times as accurate
_CHECKS = 2  # values besides the middle
_MOST_BATCHES = 6


def drive(
    local: LocalModel,
    middle: PolynomialSystem,
    opener: Opener,
    settings: ReductionSettings,
    stage: Stopwatch,
) -> tuple[Reduction, Array | None]:
    """As `lrtan_sparse.driver.drive`. `middle` is the system at the middle values. Collective."""
    on_root, accuracy = middle.ranks.on_root, _AIM * (settings.tolerance or FIRST_GUESS)
    with closing(Terms(local, middle.pencil)) as terms:
        projection = ParametricProjection(local, middle, terms, opener, settings)
        for _ in range(_ATTEMPTS):
            accuracy = max(accuracy, _FINEST)
            with stage("projection"):
                estimate = projection.tighten(box.first_batch(local.parameters), accuracy)
            with stage("shapes"):
                survey = on_root(partial(_compressed, projection, settings, estimate))
            with stage("exact solves"):
                result = _checked(projection, survey, local, middle, settings, estimate)
            needed = TRUSTED * max(result.asked.distance, (settings.tolerance or 0) / 2)
            if result.asked.surrogate <= needed or projection.is_full or accuracy == _FINEST:
                break
            accuracy = min(accuracy / 10, _AIM * result.asked.distance)
            log.info("The projection fell short of the true solves, so it is tightened")
    basis = combine(projection.basis.V, survey.lifting) if settings.basis else None
    return result, basis


def _compressed(
    projection: ParametricProjection, settings: ReductionSettings, estimate: float
) -> Survey:
    """It ends with a batch of values that the shapes were not chosen for."""
    whole = projection.model
    for corner in whole.corners() if settings.keep_structure else ():
        require_semidefinite(corner)
    compression = Compression(whole, projection.sample, _most_columns(whole.constant, settings))
    tolerance = settings.tolerance or 0.0
    goal = max(tolerance * (1 - TRUSTED), estimate, EXACT)
    candidates = box.first_batch(whole.parameters)
    compression.grow(candidates, goal)
    for number in range(1, _MOST_BATCHES):
        order = compression.stages[-1].order
        candidates = list(dict.fromkeys([*candidates, *box.batch(whole.parameters, number)]))
        compression.grow(candidates, goal)
        if compression.stages[-1].order == order:
            break
    survey = Survey.of(compression, {values: projection.sample(values) for values in candidates})
    log.info("Shapes: order %d, within %.2e at %d values", *survey.summary, len(candidates))
    return survey


def _most_columns(whole: Structured, settings: ReductionSettings) -> int:
    most = min((settings.order or np.iinfo(int).max) // whole.degree, whole.size)
    if most < whole.rigid:
        raise too_low(settings.order, 2 * whole.rigid)
    return most


def _checked(
    projection: ParametricProjection,
    survey: Survey,
    local: LocalModel,
    middle: PolynomialSystem,
    settings: ReductionSettings,
    estimate: float,
) -> Reduction:
    """By true solves at the middle, and at the worst values that the basis was not built on."""
    centre = middle_of(local.parameters)
    new = [values for values in survey.ranked if values not in projection.built_on][:_CHECKS]
    accuracy = max(CHECK_MARGIN * survey.stages[-1].error, _FINEST)
    solved: dict[Values, dict[float, Array]] = {}
    for values in centre, *new:
        solved[values] = projection.solve(values, survey.frequencies[values], accuracy)

    def reduction() -> Reduction:
        sample, misses = projection.sample(centre), _misses(projection, solved, settings.norms)
        is_short = projection.is_full and estimate > _AIM * (settings.tolerance or 1)
        obstacle = _out_of_columns(projection, estimate) if is_short else ""
        convergence = tuple(projection.progress)
        result = Reduction(
            settings=settings,
            stages=survey.stages,
            snapshot=replace(
                sample.snapshot, error=estimate, obstacle=obstacle, convergence=convergence
            ),
            norms=sample.norms,
            surrogate_errors={name: max(miss, estimate) for name, miss in misses.items()},
            omitted=local.omitted,
            responses=solved[centre],
            across=survey.across(solved),
        )
        _ = result.peak  # so that all ranks get the same
        return result

    result = middle.ranks.on_root(reduction)
    log.info("Checked at %d values: projection within %.1e", len(solved), result.asked.surrogate)
    return result


def _out_of_columns(projection: ParametricProjection, estimate: float) -> str:
    return (
        f"The basis was given up at {projection.basis.columns:,} columns with an error of about "
        f"{estimate:.1e}, so the error figure is only a rough one. Narrow the ranges or the band."
    )


def _misses(
    projection: ParametricProjection, solved: dict[Values, dict[float, Array]], asked: Sequence[str]
) -> dict[str, float]:
    """The projection's error in each norm, as far as true solves show it."""
    found = dict.fromkeys({"h2", *asked}, 0.0)
    for values, responses in solved.items():
        norms, s = projection.sample(values).norms, 1j * np.array(list(responses))
        gaps = dict(zip(s, np.array(list(responses.values())) - norms.h2.response(s), strict=True))
        for name in found:
            found[name] = max(found[name], norms[name].sampled_error(gaps, Checks({})))
    return found

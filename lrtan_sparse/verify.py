"""The large solves that a reduced model needs: its exact rows, its steady state, and the checks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.statespace import StateSpace, steady_gain, with_steady_gain
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.parameters import middle_of
from lrtan_sparse.problem import Problem
from lrtan_sparse.progress import log
from lrtan_sparse.reduction import Reduction
from lrtan_sparse.reductors.fit import Iterate
from lrtan_sparse.reductors.interpolant import with_exact_rows
from lrtan_sparse.surrogates.parametric.projection import ParametricProjection
from lrtan_sparse.surrogates.surrogate import Checks, ExactRows


def verified(problem: Problem, planned: Reduction) -> Reduction:
    """Collective."""
    surrogate, on_root, norms = problem.surrogate, problem.system.ranks.on_root, planned.norms
    assert surrogate is not None
    if isinstance(surrogate, ParametricProjection):
        return _verified_in_box(problem, surrogate, planned)
    iterates, last, misses, is_rejected = planned.iterates, planned.iterates[-1], {}, False
    keeps_steady_state = norms.settings.keeps_steady_state
    steady = surrogate.check([0.0], tuning.EXACT_STEADY).responses if keeps_steady_state else {}
    if problem.route.wants_rows and last.error > tuning.EXACT and "refine" not in last.steps:
        rows = surrogate.exact_rows(last.points)
        if rows is None and last.scales and not last.is_congruence:  # those were of a truncation
            rows = ExactRows(norms.surrogate.model)
        if rows:
            log.debug("Exact solves: putting the rows in")
            exact = on_root(lambda: _settled(with_exact_rows(iterates, rows, norms), norms, steady))
            is_rejected = not _is_harmless(exact[-1], last, norms.settings.tolerance or 0)
            iterates = iterates if is_rejected else exact
            misses = {} if last.scales else dict(rows.residuals)  # scaled directions are too long
    frequencies = on_root(lambda: _frequencies(norms, iterates[-1].model, problem.system.is_small))
    error = min(iterates[-1].error / norms.amplification, iterates[-1].h2_error)
    checks = surrogate.check([omega for omega in frequencies if omega not in steady], error)
    checks = replace(checks, responses=dict(sorted((steady | checks.responses).items())))

    def reduction() -> Reduction:
        log.debug("Checks: finding the largest errors")
        final = _settled(iterates, norms, steady)
        errors = _surrogate_errors(norms, checks, misses)
        errors["h2"] = max(errors["h2"], norms.h2.rounding(final[-1].model, final[-1].h2_error))
        found: dict[str, Any] = {"surrogate_errors": errors, "responses": checks.responses}
        return replace(planned, iterates=final, rows_rejected=is_rejected, **found).evaluated()

    result, count = on_root(reduction), len({*misses, *(1j * w for w in checks.responses)})
    log.info("Checked at %d frequencies: surrogate within %.1e", count, result.asked.surrogate)
    return result


def _verified_in_box(
    problem: Problem, surrogate: ParametricProjection, planned: Reduction
) -> Reduction:
    """At the middle, and at the worst values that the basis was not built on."""
    box, middle = planned.box, middle_of(problem.model.form.parameters)
    assert box is not None
    new = [values for values in box.rows if values not in surrogate.built_on]
    checks = {
        values: surrogate.check(box.frequencies[values], planned.iterates[-1].error, values)
        for values in [middle, *new[: tuning.CHECKED_VALUES]]
    }

    def reduction() -> Reduction:
        found = [_surrogate_errors(surrogate.sample(x).norms, one, {}) for x, one in checks.items()]
        estimate = planned.norms.amplification * planned.surrogate.error
        errors = {name: max(estimate, *(one[name] for one in found)) for name in found[0]}
        rows = {values: replace(row, checked=values in checks) for values, row in box.rows.items()}
        known: dict[str, Any] = {"surrogate_errors": errors, "responses": checks[middle].responses}
        return replace(planned, box=replace(box, rows=rows), **known).evaluated()

    result = problem.system.ranks.on_root(reduction)
    log.info("Checked at %d values: projection within %.1e", len(checks), result.asked.surrogate)
    return result


def _is_harmless(new: Iterate, old: Iterate, tolerance: float) -> bool:
    """Whether a change for exactness keeps the order, and the error within the tolerance."""
    crosses = old.error <= tolerance < new.error or old.h2_error <= tolerance < new.h2_error
    return not crosses and new.order == old.order and new.error <= tuning.HARMLESS * old.error


def _frequencies(norms: Norms, model: StateSpace, is_small: bool) -> list[float]:
    """Those of the checks."""
    count = tuning.CHECKS_IF_SMALL if is_small else 1
    found = {*norms.h2.peak(model)[:1]} if is_small else set()
    for name in {"h2", *norms.asked}:
        found |= {*norms[name].check_frequencies(model, count)}
    return sorted(filter(np.isfinite, found))


def _settled(
    iterates: tuple[Iterate, ...], norms: Norms, steady: Mapping[float, Array]
) -> tuple[Iterate, ...]:
    """With the true steady state, if one is given, in the last model, unless that harms it."""
    last, surrogate, tolerance = iterates[-1], norms.surrogate, norms.settings.tolerance or 0
    if not steady or last.is_congruence or not last.model.poles.all():
        return iterates
    gain = steady[0] - steady_gain(surrogate.unstable)
    model = with_steady_gain(last.model, gain, norms.channels.steady(steady[0] + surrogate.D))
    if model is last.model:
        return iterates
    new = replace(last, model=model).measured(norms)
    loses_h2 = "h2" in norms.asked and last.h2_error <= tolerance < new.h2_error
    is_harmless = new.error <= max(tolerance, tuning.HARMLESS * last.error) and not loses_h2
    return (*iterates[:-1], new) if is_harmless else iterates


def _surrogate_errors(
    norms: Norms, checks: Checks, row_misses: Mapping[complex, Array]
) -> dict[str, float]:
    """In each norm that matters: the surrogate's own estimate, or more if true solves show that."""
    surrogate, s = norms.surrogate, 1j * np.array(list(checks.responses))
    expected = surrogate.model.response(s) + surrogate.unstable.response(s)
    misses = abs(np.array(list(checks.responses.values())) - expected)
    noise = np.array([checks.noise.get(omega, 0 * misses[0]) for omega in checks.responses])
    gaps = dict(zip(s, misses + noise, strict=True))
    return {
        name: max(
            norms[name].amplification * surrogate.error,
            norms[name].sampled_error({**row_misses, **gaps} if name == "h2" else gaps, checks),
        )
        for name in {"h2", *norms.asked}
    }

"""From what the driver found to a result in the user's terms, with its verdicts and notes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.points import merged, orthonormalised
from lrtan_sparse.notes import failures, hidden_errors, remarks, weak_signals
from lrtan_sparse.passivity import looks_passive, passivity
from lrtan_sparse.record import WorstChannel
from lrtan_sparse.reduction import Reduction
from lrtan_sparse.result.outcome import Outcome
from lrtan_sparse.transforms.transform import ResponseTransform

AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)


def assembled(
    kind: type[AnyOutcome],
    run: Reduction,
    transforms: Sequence[ResponseTransform],
    warnings: tuple[str, ...],
    **facts: Any,
) -> AnyOutcome:
    """A reduction with its transforms undone. `facts` are the fields that describe the run."""
    whole, failed, (frequency, peak) = run.surrogate.kept + run.model, failures(run), run.peak
    points = merged(run.iterates[-1].points)
    points = tuple(map(orthonormalised, points)) if run.iterates[-1].scales else points
    poles, valid = np.sort(whole.poles)[::-1], run.summary.valid_up_to
    valid = min(valid, (run.settings.error_band or [np.inf])[-1])  # nothing is known beyond a band
    steps = *facts["_steps"], *["unstable poles"] * bool(run.surrogate.unstable.order)
    steady = run.summary.worst.get("steady")
    is_settled = run.settings.keeps_steady_state and not (
        steady and steady.error > tuning.STEADY_LIMIT
    )
    steps = *steps, *run.iterates[-1].steps, *["steady state"] * is_settled
    result = kind(
        A=whole.A,
        B=whole.B,
        C=whole.C,
        D=run.surrogate.D + (0 if whole.D is None else whole.D),
        converged=not failed,
        exact=run.is_exact,
        relative_h2_error=run.budget("h2").total,
        peak_error=peak,
        peak_frequency=frequency,
        notes=(),
        unstable_poles=poles[poles.real >= 0],
        points=points,
        history=run.history,
        checks=run.checks,
        route=(*steps, "checks", *["basis"] * (facts.get("basis") is not None)),
        valid_up_to=valid if valid < np.inf else None,
        gramian=run.surrogate.kind,
        convergence=run.surrogate.convergence,
        worst_channels=_worst_channels(run),
        channel_errors=run.summary.by_channel,
        _large=run.large_response,
        _structured=run.structured,
        parameter_errors=tuple(run.box.rows.values()) if run.box else (),
        _parametric=run.box.model if run.box else None,
        _run=run,
        _transforms=tuple(transforms),
        _warnings=warnings,
        **facts,
    )
    for transform in reversed(transforms):
        result = transform.undo(result)
    worst = dict(result.worst_channels)
    far_off, passive, warned = worst.pop("far off", None), None, list[str]()
    if result._has_power_ports or looks_passive(run):
        passive, warned = passivity(
            result, run.surrogate.unstable.order > 0, result._has_power_ports
        )
    if passive and run.box and not (run.settings.keep_structure or run.box.model.is_definite):
        passive = None  # only the middle values were tested
    notes = (
        *failed,
        *weak_signals(run, result),
        *hidden_errors(run, result, far_off),
        *remarks(run, result),
        *warned,
        *result.notes,
        *warnings,
    )
    return replace(result, passive=passive, notes=notes, worst_channels=worst)


def _worst_channels(run: Reduction) -> dict[str, WorstChannel]:
    """By a result's names. The place of the note on a response that is far off goes along."""
    worst, names = run.summary.worst, {"steady": "steady_state_error", "far off": "far off"}
    return {
        f"{field}_error": replace(worst[name], error=run.budget(name).total)
        for field, name in (("channel", "peak"), ("pointwise", "pointwise"))
    } | {field: worst[name] for name, field in names.items() if name in worst}

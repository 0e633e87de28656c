"""From what the driver found to a result in the user's terms, with its verdicts and notes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lrtan_sparse.dense.points import merged, orthonormalised
from lrtan_sparse.notes import failures, remarks, weak_signals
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
    whole, failed, (frequency, peak) = run.snapshot.kept + run.model, failures(run), run.peak
    points = merged(run.stages[-1].points)
    points = tuple(map(orthonormalised, points)) if run.stages[-1].scales else points
    poles = np.sort(whole.poles)[::-1]
    result = kind(
        A=whole.A,
        B=whole.B,
        C=whole.C,
        D=run.snapshot.D + (0 if whole.D is None else whole.D),
        converged=not failed,
        exact=run.is_exact,
        relative_h2_error=run.figure("h2").total,
        peak_error=peak,
        peak_frequency=frequency,
        notes=(),
        unstable_poles=poles[poles.real >= 0],
        points=points,
        history=run.history,
        checks=run.checks,
        gramian=run.snapshot.kind,
        convergence=run.snapshot.convergence,
        worst_channels=_worst_channels(run),
        channel_errors=run.channel_errors,
        _large=run.large_response,
        _structured=run.structured,
        parameter_errors=run.across.errors if run.across else (),
        _parametric=run.across.model if run.across else None,
        _run=run,
        _transforms=tuple(transforms),
        _warnings=warnings,
        **facts,
    )
    for transform in reversed(transforms):
        result = transform.undo(result)
    passive, warned = None, list[str]()
    if result._has_power_ports or looks_passive(run):
        passive, warned = passivity(
            result, run.snapshot.unstable.order > 0, result._has_power_ports
        )
    if passive and run.across and not (run.settings.keep_structure or run.across.model.is_definite):
        passive = None  # only the middle values were tested
    notes = (
        *failed,
        *weak_signals(run, result),
        *remarks(run, result.unstable_poles),
        *warned,
        *result.notes,
        *warnings,
    )
    return replace(result, passive=passive, notes=notes)


def _worst_channels(run: Reduction) -> dict[str, WorstChannel]:
    found = {
        f"{field}_error": replace(run.worst[name], error=run.figure(name).total)
        for field, name in (("channel", "peak"), ("pointwise", "pointwise"))
    }
    return found | ({"steady_state_error": run.worst["steady"]} if "steady" in run.worst else {})

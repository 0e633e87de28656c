"""Whether a result is passive, where that question has a meaning."""

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.passivity import active_frequency, hermitian_floor, port_scales
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.record import Record, is_marginal
from lrtan_sparse.reduction import Reduction


def looks_passive(run: Reduction) -> bool:
    """Whether the large model's response is, in whatever states the model was written."""
    surrogate, channels = run.surrogate, run.norms.channels
    outputs, inputs = surrogate.D.shape
    if outputs != inputs or channels.band or run.settings.shift or surrogate.kept.order:
        return False
    values = channels.values + surrogate.D
    scales = port_scales(values)
    values = values * np.outer(scales, scales)
    noise = surrogate.error + tuning.PASSIVITY_ROUNDING
    return bool((hermitian_floor(values) >= -noise * np.linalg.norm(values, axis=(1, 2))).all())


def passivity(record: Record, is_unstable: bool, has_power_ports: bool) -> tuple[bool, list[str]]:
    """The verdict, and a note if it is no. `is_unstable` is of the large model."""
    if is_unstable:
        return False, []
    if record.settings.get("keep_structure") and record._structured is not None:
        given = record._structured.D  # the rest is passive by its form
        if has_power_ports and hermitian_floor(np.array([given]))[0] >= 0:
            return True, []
    shift, poles = record.settings["shift"], record.unstable_poles
    if (
        record.stable
        or is_marginal(record)
        or poles.real.max() <= tuning.PASSIVITY_ROUNDING * abs(shift)
    ):
        # The test squares its numbers, so they are brought near 1.
        rate, b, c = (abs(X).max(initial=0) or 1.0 for X in (record.A, record.B, record.C))
        D = record.D / b * rate / c
        frequency = active_frequency(StateSpace(record.A / rate, record.B / b, record.C / c, D=D))
        if frequency is None:
            return True, []
        fault = f"gives out energy near {rate * frequency:.3g} rad/s"
    else:
        fault = "is unstable"
    return False, [
        f"The reduced model is not passive: it {fault}, so coupling it to others may be unstable. "
        "If the large model is passive, reduction.keep_structure: true keeps that."
    ]

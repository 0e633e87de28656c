"""Making the result of a part with an interface."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.components.reduction import Component
from lrtan_sparse.damping import ModalDamping
from lrtan_sparse.dense.passivity import hermitian_floor
from lrtan_sparse.entries import HistoryEntry
from lrtan_sparse.model.interface import Interface
from lrtan_sparse.result.reduced_model import ReducedModel
from lrtan_sparse.settings import ReductionSettings

_ERRORS = {
    "interface": "the error at the interface",
    "h2": "the H2 error",
    "peak": "the error of a channel",
    "pointwise": "the pointwise error",
}


def result_of_part(
    found: Component,
    interface: Interface,
    settings: ReductionSettings,
    has_power_ports: bool,
    warnings: tuple[str, ...],
    /,
    **facts: Any,
) -> ReducedModel:
    """`facts` are the fields that describe the run."""
    (A, B, C, D), errors, physics = found.modes.first_order(), found.channels, found.physics
    structured, failed = found.structured(), _failures(found, settings)
    ratio = physics.law.ratio if isinstance(physics.law, ModalDamping) else 0.0
    h2_error = found.total(errors.h2)
    history = [
        HistoryEntry(physics.degree * (len(interface) + size), math.inf, math.inf, error)
        for size, error in dict(found.history).items()
    ]
    worst = {
        name: one if name == "steady_state_error" else replace(one, error=found.total(one.error))
        for name, one in errors.worst.items()
    }
    return ReducedModel(
        A=A,
        B=B,
        C=C,
        D=D,
        converged=not failed,
        exact=found.interface_error <= tuning.EXACT,
        relative_h2_error=h2_error,
        peak_frequency=errors.peak[0],
        peak_error=errors.peak[1],
        notes=(*failed, *_remarks(found, len(interface), settings.basis), *warnings),
        unstable_poles=found.modes.poles_on_axis,
        points=(),
        history=(*history, HistoryEntry(len(A), math.inf, h2_error, found.interface_error)),
        checks=(),
        gramian="band" if physics.band else "projection",
        convergence=found.convergence,
        valid_up_to=errors.valid_up_to if errors.valid_up_to < np.inf else None,
        passive=bool(hermitian_floor(D[None])[0] >= 0) if has_power_ports else None,
        worst_channels=worst,
        channel_errors=errors.by_channel,
        interface=replace(interface.leading(structured.size), ratio=ratio or interface.ratio),
        interface_error=found.interface_error,
        _mix=found.mix() if settings.basis else None,
        _large=found.large,
        _structured=structured,
        **facts,
    )


def _failures(found: Component, settings: ReductionSettings) -> list[str]:
    name, error = max(found.errors(settings).items(), key=lambda item: item[1])
    if not settings.tolerance or error <= settings.tolerance:
        return []
    cause = "rounding, or the largest basis that fits, allows no less. Raise the tolerance"
    if found.patterns:
        cause = "the finest patterns on the interface count too. Give reduction.band"
    if found.is_full:
        cause = f"reduction.order is {settings.order}, with the interface's own states. Raise it"
    return [
        f"The tolerance {settings.tolerance:g} is not met: {_ERRORS[name]} is {error:.2g}, "
        f"since {cause}."
    ]


def _remarks(found: Component, size: int, has_basis: bool) -> list[str]:
    notes = []
    if found.physics.is_undamped:
        notes.append(
            "The structure has no damping, and neither has the reduced model. Its errors are those "
            f"that it would have with {tuning.STAND_IN_DAMPING:.0%} of critical damping."
        )
    if found.patterns:
        notes.append(
            f"The errors are those of the {found.patterns} smoothest patterns of temperature on "
            f"the interface's {size:,} unknowns. Finer ones are exact only in the steady state. "
            "With reduction.band all count, and a tied face gives a far smaller model."
        )
    if has_basis:
        notes.append(
            "The fields that the basis gives are not checked, and can be far less accurate than "
            "the outputs. A smaller tolerance improves them."
        )
    return notes

"""The small entries of a result: its history, its checks, and the places of its worst errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lrtan_sparse.model import Array


@dataclass(frozen=True)
class HistoryEntry:
    """One entry of a run's history."""

    order: int
    gamma: float
    relative_h2_error: float
    error: float | None = None  # in the norm of the tolerance, where that is not the H2 norm alone


@dataclass(frozen=True)
class WorstChannel:
    """A relative error, with its place. Outputs and inputs are counted from 0."""

    error: float
    output: int
    input: int
    frequency: float

    @classmethod
    def among(cls, errors: Array, omega: Array) -> WorstChannel:
        """`errors` has the shape (frequencies, outputs, inputs)."""
        k, i, j = np.unravel_index(errors.argmax(), errors.shape)
        return cls(float(errors[k, i, j]), int(i), int(j), float(omega[k]))


@dataclass(frozen=True)
class WorstField:
    """The largest relative error of the fields, with its place. Inputs are counted from 0."""

    error: float
    field: str
    input: int
    frequency: float


@dataclass(frozen=True)
class Residual:
    """How far the surrogate had got with this many columns."""

    columns: int
    residual: float


@dataclass(frozen=True)
class Check:
    """‖G − R‖₂ at one frequency, by a true solve and as the surrogate predicted it."""

    frequency: float
    error: float
    predicted: float


@dataclass(frozen=True)
class ErrorsAt:
    """How far a model is from the surrogate at some values of its parameters."""

    values: Mapping[str, float]
    relative_h2_error: float
    channel_error: float
    pointwise_error: float
    steady_state_error: float | None
    stable: bool
    checked: bool = False  # by true solves

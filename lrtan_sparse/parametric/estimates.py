"""Cheap estimates of the projection's error, from residuals. Dense work, on one rank.

How much error a residual stands for depends on the frequency. So it is learnt for each decade:
whenever new columns have cut a residual, the change of the response was its error. That error
counts for more at values where some channel is faint, so it is learnt without that magnification.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parametric.box import Values
from lrtan_sparse.parametric.sample import Sample
from lrtan_sparse.parametric.worst import worst_values

_CUT = 3  # a residual that falls by this factor has shown most of its error
_UNKNOWN = 1e12  # times the residual, in a decade of which nothing is known
_REMEMBERED = 2  # observations in each decade


@dataclass(frozen=True, eq=False)
class Weakness:
    """Where the projection needs columns at some values."""

    error: float
    frequencies: list[float]  # the worst first
    poles: Array


class Estimates:
    def __init__(self, sample: Callable[[Values], Sample]) -> None:
        self._sample = sample
        self._residuals: dict[Values, dict[int, tuple[float, float]]] = {}  # maybe outdated
        self._magnifications: dict[Values, dict[int, float]] = {}  # likewise
        self._seen: dict[tuple[Values, int], float] = {}  # errors that solves have shown
        self.observations: list[tuple[int, float, float]] = []  # decade, residual, error

    def _errors(self, values: Values) -> dict[float, float]:
        """By frequency, for the latest residuals that are known."""
        found = {}
        for decade, (residual, omega) in self._residuals[values].items():
            known = [(r, e) for d, r, e in self.observations if d == decade][-_REMEMBERED:]
            # An error goes with the residual or with its square.
            guesses = [e * max(residual / r, (residual / r) ** 2) for r, e in known]
            factor = self._magnification(values, decade)
            guess = factor * max(guesses) if guesses else _UNKNOWN * residual
            found[omega] = min(guess, self._seen.get((values, decade), np.inf))
        return found

    def _magnification(self, values: Values, decade: int) -> float:
        return max(self._magnifications[values].get(decade, 1.0), 1.0)

    def weakness(self, values: Values) -> Weakness:
        sample = self._sample(values)
        self._residuals[values] = sample.residuals()
        self._magnifications[values] = sample.magnifications()
        errors = self._errors(values)
        worst = sorted(errors, key=errors.__getitem__, reverse=True)
        return Weakness(errors[worst[0]], worst, sample.sweep.model.poles)

    def worst(self, candidates: Iterable[Values], accuracy: float) -> tuple[Values, float]:
        errors = {
            values: max(self._errors(values).values()) if values in self._residuals else np.inf
            for values in candidates
        }
        worst = worst_values(errors, errors, lambda values: self.weakness(values).error, accuracy)
        return worst, errors[worst]

    def learn(self, values: Values, before: Sample, solved_at: float | None) -> None:
        """From the columns that came since `before`. `solved_at` is their shift, if it was new."""
        after = self._sample(values)
        changes, residuals = after.distances(before.sweep.model), after.residuals()
        self._magnifications[values] = after.magnifications()
        for decade, (residual, omega) in self._residuals[values].items():
            is_cut = residuals.get(decade, (0.0, 0.0))[0] < residual / _CUT
            if (is_cut or omega == solved_at) and decade in changes:
                self._seen[values, decade] = changes[decade]
            if is_cut and decade in changes:
                error = changes[decade] / self._magnification(values, decade)
                self.observations.append((decade, residual, error))

"""Cheap estimates of the projection's error, from residuals. Dense work, on one rank.

How much error a residual stands for depends on the frequency. So it is learnt for each decade:
whenever new columns have cut a residual, the change of the response was its error. That error
counts for more at values where some channel is faint, so it is learnt without that magnification.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.domain import Values
from lrtan_sparse.model import Array
from lrtan_sparse.surrogates.parametric.sample import Sample


@dataclass(frozen=True, eq=False)
class WorstFrequencies:
    """Where the projection needs columns at some values."""

    error: float
    frequencies: list[float]  # the worst first
    poles: Array


class Estimates:
    """What is known of the error at each set of values."""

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
            known = [(r, e) for d, r, e in self.observations if d == decade][-tuning.OBSERVATIONS :]
            # An error goes with the residual or with its square.
            guesses = [e * max(residual / r, (residual / r) ** 2) for r, e in known]
            factor = self._magnification(values, decade)
            guess = factor * max(guesses) if guesses else tuning.STIFFEST * residual
            found[omega] = min(guess, self._seen.get((values, decade), np.inf))
        return found

    def _magnification(self, values: Values, decade: int) -> float:
        return max(self._magnifications[values].get(decade, 1.0), 1.0)

    def worst_frequencies(self, values: Values) -> WorstFrequencies:
        sample = self._sample(values)
        self._residuals[values] = sample.residuals()
        self._magnifications[values] = sample.magnifications()
        errors = self._errors(values)
        worst = sorted(errors, key=errors.__getitem__, reverse=True)
        return WorstFrequencies(errors[worst[0]], worst, sample.response.model.poles)

    def worst(self, candidates: Iterable[Values], accuracy: float) -> tuple[Values, float]:
        errors = {
            values: max(self._errors(values).values()) if values in self._residuals else np.inf
            for values in candidates
        }
        worst = worst_values(errors, errors, lambda x: self.worst_frequencies(x).error, accuracy)
        return worst, errors[worst]

    def learn(self, values: Values, before: Sample, solved_at: float | None) -> None:
        """From the columns that came since `before`. `solved_at` is their shift, if it was new."""
        after = self._sample(values)
        changes, residuals = after.distances(before.response.model), after.residuals()
        self._magnifications[values] = after.magnifications()
        for decade, (residual, omega) in self._residuals[values].items():
            is_cut = residuals.get(decade, (0.0, 0.0))[0] < residual / tuning.RESIDUAL_CUT
            if (is_cut or omega == solved_at) and decade in changes:
                self._seen[values, decade] = changes[decade]
            if is_cut and decade in changes:
                error = changes[decade] / self._magnification(values, decade)
                self.observations.append((decade, residual, error))


def worst_values(
    errors: dict[Values, float],
    outdated: Iterable[Values],
    error_at: Callable[[Values], float],
    goal: float,
) -> Values:
    """Errors mostly fall as a basis grows, so only those that look worst are brought up to date.

    Where the goal seems to be met, all are.
    """
    left = list(outdated)
    while left:
        worst = max(errors, key=errors.__getitem__)
        if worst not in left and errors[worst] > goal:
            break
        left.remove(values := max(left, key=errors.__getitem__))
        errors[values] = error_at(values)
    return max(errors, key=errors.__getitem__)

"""The greedy loop, which is the paper's Algorithm 5 (Jonas and Bamieh, 2025)."""

from collections.abc import Sequence
from typing import Any, Protocol

from lrtan_sparse.progress import log
from lrtan_sparse.reductors.fit import Iterate


class Goal(Protocol):
    """What the loop brings down, and how it gets from one fit to the next."""

    goal: float  # the relative error to stop at

    def measured(self, fit: Any) -> Iterate: ...

    def next_fit(self, fit: Any) -> Any:
        """A larger one, or None at the highest order or where nothing adds anything."""

    def has_stagnated(self, iterates: Sequence[Iterate]) -> bool: ...


def greedy(start: Any, objective: Goal) -> tuple[list[Iterate], list[Any]]:
    """Ever larger models from the fit `start` on, and their fits."""
    fits, iterates = [start], []
    while True:
        iterates.append(objective.measured(fits[-1]))
        log.debug("Points: order %d, error %.1e", iterates[-1].order, iterates[-1].error)
        is_done = iterates[-1].error <= objective.goal or objective.has_stagnated(iterates)
        if is_done or (larger := objective.next_fit(fits[-1])) is None:
            return iterates, fits
        fits.append(larger)

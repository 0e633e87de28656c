"""Dense work at many sets of values, shared among the ranks."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from lrtan_sparse.domain import Values
from lrtan_sparse.parallel.ranks import Ranks

WEAK = 0.8  # a greedy step with this share of the largest error converges about as fast

T = TypeVar("T")


class Sweeps:
    """Each set of values stays with one rank, which keeps what it has found there. Collective."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._owners: dict[Values, int] = {}

    def _owner(self, values: Values) -> int:
        return self._owners.setdefault(values, len(self._owners) % self._ranks.size)

    def over(self, some: Sequence[Values], work: Callable[[Values], T]) -> dict[Values, T]:
        """The results of the work at all these values, on all ranks."""
        ranks = self._ranks
        own = [values for values in some if self._owner(values) == ranks.rank]
        parts = ranks.gather(ranks.agree(lambda: {values: work(values) for values in own}))
        return {values: parts[self._owners[values]][values] for values in some}

    def at(self, values: Values, work: Callable[[Values], T]) -> T:
        return self.over([values], work)[values]

    def worst(
        self,
        errors: dict[Values, float],
        updated: Callable[[Sequence[Values]], Mapping[Values, float]],
        goal: float,
    ) -> Values:
        """Values with nearly the largest of these outdated errors, which `updated` finds anew.

        Errors mostly fall as a basis grows, so each rank brings only those up to date that look
        worst. Where the goal seems to be met, all are.
        """
        left = sorted(errors, key=errors.__getitem__, reverse=True)
        known: dict[Values, float] = {}
        while left and max(known.values(), default=0.0) <= max(goal, WEAK * errors[left[0]]):
            turn: dict[int, Values] = {}
            for values in left:
                turn.setdefault(self._owner(values), values)
            known |= updated(list(turn.values()))
            errors |= known
            left = [values for values in left if values not in known]
        return max(known, key=known.__getitem__)

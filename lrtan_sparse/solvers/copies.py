"""Groups of ranks that each hold a copy of the matrices, and solve for some of the columns.

Columns need no messages, whereas a small part of a matrix spends its time on them.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, overlaps, own_rows, sent, side_by_side
from lrtan_sparse.solvers.methods import Counts, Direct, Iterative
from lrtan_sparse.solvers.polynomial import Polynomial, Weights


class ColumnGroups(ExitStack):
    """A method that `make` sets up on each group's copy. Collective throughout."""

    def __init__(
        self,
        pencil: Polynomial,
        groups: int,
        make: Callable[[Polynomial, Counts], Direct | Iterative],
        counts: Counts,
    ) -> None:
        super().__init__()
        whole, ranks = pencil.layout, pencil.layout.ranks
        self._ranks, self._groups = ranks, groups
        self._group_of = [rank * groups // ranks.size for rank in range(ranks.size)]
        self._team = team = self.enter_context(ranks.split(self._group_of[ranks.rank]))
        part = Layout.of(team, len(own_rows(whole.size, team.rank, team.size)))
        self._out = overlaps(whole.first, ranks.gather((part.first, part.count)))
        self._back = overlaps(part.first, ranks.gather((whole.first, whole.count)))
        copy = pencil.on(part, [sent(M, self._out, ranks) for M in pencil.terms])
        self._counts, self._own = counts, Counts()
        self._method = make(copy, self._own)
        self.callback(copy.close)
        self.callback(self._method.close)
        self.was_slow = self.needs_refinement = False

    def solve(self, weights: Weights, X: Array, transposed: bool, tolerance: float) -> Array:
        return self._shared(lambda _, x: self._method.solve(weights, x, transposed, tolerance), X)

    def precondition(self, weights: Weights, X: Array, transposed: bool) -> Array:
        return self._shared(lambda _, x: self._method.precondition(weights, x, transposed), X)

    def estimate(self, weights: Weights, X: Array, transposed: bool) -> Array:
        return self._shared(lambda _, x: self._method.estimate(weights, x, transposed), X)

    def improve(self, weights: Weights, X: Array, estimates: Array, tolerances: Array) -> Array:
        if isinstance(self._method, Direct):
            return estimates
        return self._shared(
            lambda own, x, z: self._method.improve(weights, x, z, tolerances[own]), X, estimates
        )

    def _shared(self, solve: Callable[..., Array], *blocks: Array) -> Array:
        """`solve` gets the slice of this group's columns, and those columns of each block."""
        ranks, count = self._ranks, blocks[0].shape[1]
        shares = [own_rows(count, group, self._groups) for group in self._group_of]
        columns = [slice(share.start, share.stop) for share in shares]
        mine = [self._dealt(X, columns) for X in blocks]
        V = ranks.agree(
            lambda: solve(columns[ranks.rank], *mine) if shares[ranks.rank] else mine[0]
        )
        arrived = ranks.exchange([np.asfortranarray(V[rows]) for rows in self._back])
        self._tally()
        parts: list[list[Array]] = [[] for _ in range(self._groups)]
        for group, part in zip(self._group_of, arrived, strict=True):
            parts[group].append(part)
        return side_by_side(*map(_on_top, parts))

    def _dealt(self, X: Array, columns: list[slice]) -> Array:
        parcels = [np.asfortranarray(X[part]) for part in zip(self._out, columns, strict=True)]
        return _on_top(self._ranks.exchange(parcels))

    def _tally(self) -> None:
        """All ranks get the same figures, since the choice of the method rests on them."""
        method = self._method
        own = vars(self._own).copy(), method.was_slow, method.needs_refinement
        reports = [one for one in self._ranks.gather(own if self._team.rank == 0 else None) if one]
        for name in own[0]:
            vars(self._counts)[name] += sum(one[0][name] for one in reports)
            vars(self._own)[name] = 0
        self.was_slow, self.needs_refinement = (any(one[k] for one in reports) for k in (1, 2))


def _on_top(parts: list[Array]) -> Array:
    """One below the other, stored by columns."""
    return parts[0] if len(parts) == 1 else np.hstack([part.T for part in parts]).T

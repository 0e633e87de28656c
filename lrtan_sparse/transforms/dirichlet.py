"""Removing the unknowns that Dirichlet conditions hold at zero, however they were left in.

The model is still in the user's units. So entries are only divided, or multiplied as their roots,
since the product of two may leave the range of floating point.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, looked_up, placed, transposed_rows
from lrtan_sparse.parallel.local_model import LocalModel, Omitted
from lrtan_sparse.parallel.patterns import entry_rows, with_values
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.parameters import matrix_of, term_name
from lrtan_sparse.progress import counted, log, warn


class Dirichlet:
    """The model without its fixed unknowns. It must be the first transform.

    A row that is driven by an input is a prescribed value, and stays as an algebraic equation.
    """

    def __init__(self, ranks: Ranks, symmetric: bool = False) -> None:
        """If the model must stay `symmetric`, such a row stays the stiff spring that it is."""
        self._ranks, self._symmetric = ranks, symmetric

    def apply(self, local: LocalModel) -> LocalModel:
        self._given = Layout.of(self._ranks, len(local.states))
        local = _without_fixed(local, self._given, self._symmetric)
        self._places = local.states
        return local

    def undo(self, basis: Array) -> Array:
        """Removed unknowns get zero rows."""
        return placed(self._given, basis, self._places)


def _without_fixed(local: LocalModel, layout: Layout, symmetric: bool) -> LocalModel:
    """The model without unit rows, empty rows and penalised unknowns."""
    ranks = layout.ranks
    penalised, usual = _penalised(local, layout)
    fixed = _unit_rows(local, layout) | _empty(local, layout)
    if not ranks.all(not penalised.any()):
        B, outputs = local.tall["B"], [X for name, X in local.tall.items() if name != "B"]
        driven = _stands_out(B, penalised, layout)
        read = np.any([_stands_out(X, penalised, layout) for X in outputs], axis=0)
        plain = penalised & ~driven & ~read
        omitted = _own_response(local, layout, plain)
        if omitted.h2_norm > tuning.NEGLIGIBLE_RESPONSE * _ordinary_norm(local, layout, ~penalised):
            # Those with both an input and an output are fast states, whose own response counts.
            plain &= ~(B.any(axis=1) & np.hstack(outputs).any(axis=1))
            omitted = _own_response(local, layout, plain)
        fixed |= plain
        local = replace(local, omitted=omitted)
        if not symmetric and (kept := int(ranks.sum(np.count_nonzero(driven != read)))):
            log.info("Dirichlet: %d penalties carry an input or output, and become algebraic", kept)
            local = _without_penalty(local, layout, usual, driven & ~read, read & ~driven)
    counts = ranks.gather(int(np.count_nonzero(~fixed)))
    if sum(counts) in (0, layout.size):
        return local
    log.info("Dirichlet: %d unknowns are fixed at zero, and removed", layout.size - sum(counts))
    numbers = np.where(fixed, -1, sum(counts[: ranks.rank]) + np.cumsum(~fixed) - 1)
    parts = [np.flatnonzero(~fixed & (rank == ranks.rank)) for rank in range(ranks.size)]
    return local.renumbered(layout, numbers.astype(local.stiffness.indices.dtype), parts)


def _sizes(M: Any, layout: Layout) -> tuple[Array, Array]:
    """The modulus of each row's diagonal entry, and the sum of those of its other entries."""
    rows = entry_rows(M)
    others = np.where(M.indices == rows + layout.first, 0, abs(M.data))
    return abs(M.diagonal(layout.first)), np.bincount(rows, others, layout.count)


def _unit_rows(local: LocalModel, layout: Layout) -> Array:
    """Equations in which only their own unknown occurs, and no input."""
    diagonal, others = _sizes(local.stiffness, layout)
    alone = (diagonal > 0) & (others == 0) & ~local.tall["B"].any(axis=1)
    for M in local.square.values() if alone.any() else ():
        alone &= _sizes(M, layout)[1] == 0
    return alone


def _empty(local: LocalModel, layout: Layout) -> Array:
    """Unknowns that occur in no equation and have none, as Ansys leaves the fixed ones."""
    empty = np.logical_and.reduce([np.add(*_sizes(M, layout)) == 0 for M in local.square.values()])
    if layout.ranks.all(not empty.any()):
        return empty
    for M in local.square.values():
        empty &= abs(transposed_rows(layout, M)).sum(axis=1) == 0
    ports = np.count_nonzero(np.hstack([X[empty] for X in local.tall.values()]).any(axis=1))
    count, ports = layout.ranks.sum([np.count_nonzero(empty), ports]).tolist()
    if 0 < count < layout.size and layout.ranks.rank == 0:
        acts = f" Inputs or outputs act on {ports} of them." if ports else ""
        warn(
            f"The rows and columns of {counted(count, 'unknown')} are empty. Such unknowns count "
            f"as fixed at zero, and were removed.{acts}"
        )
    return empty


def _penalised(local: LocalModel, layout: Layout) -> tuple[Array, float]:
    """The unknowns with a penalty on their diagonal, and the size of the other diagonal entries."""
    ranks, (diagonal, others) = layout.ranks, _sizes(local.stiffness, layout)
    huge = diagonal > tuning.PENALTY * others
    for one in local.parameters:  # what is huge by a parameter is not so at its other values
        term = local.square.get(term_name("K" if local.is_second_order else "A", one.name))
        if term is not None:
            huge &= 2 * abs(one.middle * term.diagonal(layout.first)) < diagonal
    if ranks.all(not huge.any()):
        return huge, 0.0
    masses, inertia = _sizes(local.square["M" if local.is_second_order else "E"], layout)
    # A truss has no stiffness across its bars, so only its mass couples such a fixed unknown.
    largest = ranks.max(diagonal[~huge].max(initial=0.0))
    is_beyond_all = (diagonal > tuning.PENALTY**2 * largest) & (largest > 0)
    huge &= (others > 0) | ((inertia > 0) & is_beyond_all)
    if ranks.all(not huge.any()):
        return huge, 0.0
    usual, mass, coupling = ranks.max([x[~huge].max(initial=0) for x in (diagonal, masses, others)])
    # A state that is only in other units is large in its mass too, or in its column.
    least = tuning.PENALTY / tuning.ORDINARY * usual
    huge &= diagonal > least
    huge[huge] = masses[huge] * (least / diagonal[huge]) <= mass
    return huge & (coupling <= tuning.ORDINARY * usual), float(usual)


def _coefficients(local: LocalModel, layout: Layout, rows: Array) -> list[Array]:
    """1/√m, 1/√(2d), 1/√k, b, c and cv of each row's own response (c + s cv) b/(m s² + d s + k).

    All are moduli, and a reciprocal is 0 where the row lacks that term.
    """
    names = ("M", "damping", "K") if local.is_second_order else (None, "E", "A")
    nothing = np.zeros(np.count_nonzero(rows))
    m, d, k = (
        abs(local.square[name].diagonal(layout.first))[rows] if name else nothing for name in names
    )
    ports = [
        np.hypot.reduce(abs(local.tall[name][rows]), axis=1) if name in local.tall else nothing
        for name in ("B", "C", "Cv")
    ]
    return [*(np.where(x > 0, x, np.inf) ** -0.5 for x in (m, 2 * d, k)), *ports]


def _own_response(local: LocalModel, layout: Layout, penalised: Array) -> Omitted:
    """What penalised unknowns add to the response. Each is nearly uncoupled from all others."""
    per_m, per_d, per_k, b, c, cv = _coefficients(local, layout, penalised)
    h2_norm = (b * per_d) @ np.hypot(c * per_k, cv * per_m)
    sums = layout.ranks.sum([h2_norm, (b * per_k) @ (c * per_k), (b * per_k) @ (cv * per_k)])
    diagonal, others = (x[penalised] for x in _sizes(local.stiffness, layout))
    coupling = layout.ranks.max((others / diagonal).max(initial=0))
    return Omitted(*np.r_[sums, coupling].tolist())


def _ordinary_norm(local: LocalModel, layout: Layout, rows: Array) -> float:
    """The same H2 norm for ordinary unknowns, as if the outputs were where the inputs are."""
    per_m, per_d, per_k, b, c, cv = _coefficients(local, layout, rows)

    def norm(ports: Array, per_x: Array) -> float:
        return math.hypot(*layout.ranks.gather(la.norm(np.sqrt(per_d) * np.sqrt(per_x) * ports)))

    return math.hypot(norm(b, per_k) * norm(c, per_k), norm(b, per_m) * norm(cv, per_m))


def _stands_out(X: Array, penalised: Array, layout: Layout) -> Array:
    """The penalised rows in which a block carries the penalty too."""
    return penalised & (abs(X) > tuning.ORDINARY * layout.peaks(X[~penalised]).max()).any(axis=1)


def _without_penalty(
    local: LocalModel, layout: Layout, usual: float, rows: Array, columns: Array
) -> LocalModel:
    """Divide the penalty out of prescribed values' rows and of measured reactions' columns.

    Their inertia is then far below rounding, so it is dropped, as is any such coupling.
    """
    diagonal = _sizes(local.stiffness, layout)[0]
    left, right = (
        np.where(which, usual / np.where(which, diagonal, 1), 1.0) for which in (rows, columns)
    )
    square = {}
    for name, M in local.square.items():
        scale = np.repeat(left, np.diff(M.indptr)) * looked_up(layout, right, M.indices)
        values = M.data * (scale == 1 if matrix_of(name) in ("E", "M") else scale)
        if M is local.stiffness:  # equilibration would take such entries for ones in small units
            values[(scale < 1) & (abs(values) < tuning.EPSILON * usual)] = 0
        square[name] = with_values(M, values)
    tall = {name: X * (left if name == "B" else right)[:, None] for name, X in local.tall.items()}
    states = np.where(columns, ~local.states, local.states)
    return replace(local, square=square, tall=tall, states=states)

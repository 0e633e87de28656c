"""Recognising a stiffness matrix of the wrong sign without a solve."""

from typing import Any

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.parallel.blocks import Layout, transposed_rows
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import warn

SIGN_OF_A = "In E x' = A x + B u, a stiffness K enters as A = −K."


class WrongSign(InputError, SolverError):
    """Bad input, and also what a caller catches for a model with too many unstable poles."""


def check_sign(local: LocalModel, ranks: Ranks, most_unstable: float) -> None:
    """Name a wrong sign before ADI hunts for its poles one by one. Collective."""
    count = poles_of_wrong_sign(local, Layout.of(ranks, len(local.states)))
    name, advice = "A", SIGN_OF_A
    if local.is_second_order:
        name, advice = "K", "In M q'' + damping q' + K q = B u, it stands on the left."
    cause = f"The sign of {name} is probably wrong, to judge by its diagonal. {advice}"
    if count > most_unstable:
        raise WrongSign(f"The model has more unstable poles than a reduced one can keep. {cause}")
    if count and ranks.rank == 0:
        warn(cause)


def poles_of_wrong_sign(local: LocalModel, layout: Layout) -> int:
    """0 unless every coupled unknown with a mass drives itself away from rest. Collective.

    Otherwise this is a least number of unstable poles. Unknowns that are not coupled to each other
    span a space on which the stiffness is definite, and there are Σ 1/(entries of a row) of those
    (Caro and Wei). That holds for a symmetric pencil, so one that is far from that gets 1.
    """
    stiffness, mass = local.stiffness, local.square["M" if local.is_second_order else "E"]
    k, m = stiffness.diagonal(layout.first), mass.diagonal(layout.first)
    drive = (k * (m.conj() / np.where(m == 0, 1, abs(m)))).real  # k·m itself may underflow
    repelled = drive < 0 if local.is_second_order else drive > 0
    algebraic, entries = abs(mass).sum(axis=1) == 0, (stiffness != 0).sum(axis=1)
    prescribed = entries == 1  # Dirichlet rows have a sign of their own
    if not layout.ranks.all((repelled | algebraic | prescribed).all()):
        return 0
    counts = [(1 / entries[repelled]).sum(), np.sum(~repelled & algebraic), np.sum(~repelled)]
    apart, constraints, others = layout.ranks.sum(counts)
    # With its equations in another order than its unknowns, a diagonal means nothing.
    if 2 * others > layout.size or not _is_mostly_symmetric(mass, layout):
        return 0
    count = max(0, int(apart * (1 + tuning.ROUNDING) - constraints))
    return count if _is_mostly_symmetric(stiffness, layout) else min(count, 1)


def _is_mostly_symmetric(M: Any, layout: Layout) -> bool:
    """Whether the skew part is so small that the symmetric part rules the poles."""
    adjoint = transposed_rows(layout, M).conj()
    skew, symmetric = layout.ranks.sum([abs(M - adjoint).sum(), abs(M + adjoint).sum()])
    return bool(skew <= tuning.MILD_SKEW * symmetric)

"""Recognising a stiffness matrix of the wrong sign from the diagonals alone."""

import numpy as np

from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.linalg.blocks import Layout
from lrtan_sparse.linalg.ranks import Ranks
from lrtan_sparse.linalg.share import Share
from lrtan_sparse.progress import log


class WrongSign(InputError, SolverError):
    """Bad input, and also what a caller catches for a model with too many unstable poles."""


def check_sign(share: Share, ranks: Ranks, most_unstable: float) -> None:
    """Name a wrong sign before ADI hunts for its poles one by one. Collective."""
    count = poles_of_wrong_sign(share, Layout.of(ranks, len(share.states)))
    name, advice = (
        ("K", "In M q'' + damping q' + K q = B u, it stands on the left.")
        if share.is_second_order
        else ("A", "In E x' = A x + B u, a stiffness K enters as A = −K.")
    )
    cause = f"The sign of {name} is probably wrong, to judge by its diagonal. {advice}"
    if count > most_unstable:
        raise WrongSign(f"The model has more unstable poles than a reduced one can keep. {cause}")
    if count and ranks.rank == 0:
        log.warning(cause)


def poles_of_wrong_sign(share: Share, layout: Layout) -> int:
    """0 unless every unknown with a mass drives itself away from rest. Collective.

    Otherwise this is a least number of unstable poles. Unknowns that are not coupled to each other
    span a space on which the stiffness is definite, and there are Σ 1/(entries of a row) of those
    (Caro and Wei). That is a theorem for a symmetric pencil, and an estimate for others.
    """
    stiffness, mass = share.stiffness, share.square["M" if share.is_second_order else "E"]
    drive = (stiffness.diagonal(layout.first) * mass.diagonal(layout.first).conj()).real
    repelled = drive < 0 if share.is_second_order else drive > 0
    algebraic = abs(mass).sum(axis=1) == 0
    if not layout.ranks.all((repelled | algebraic).all()):
        return 0
    apart = layout.ranks.sum((1 / np.diff(stiffness.indptr)[repelled]).sum())
    constraints = layout.ranks.sum(np.count_nonzero(algebraic))
    return max(int(apart - constraints), 1) if apart else 0

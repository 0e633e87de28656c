"""The invariant subspace of all the poles next to one point, by subspace iteration. Collective."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout, combine, side_by_side
from lrtan_sparse.solvers.backend import Operator
from lrtan_sparse.solvers.shifted import ShiftError


@dataclass(frozen=True, eq=False)
class Cluster:
    """The invariant subspace of the poles at one point."""

    basis: Array  # orthonormal
    gap: float  # about the distance of the next pole, over that of the shift


def cluster_of(layout: Layout, operator: Operator, width: int) -> Cluster | None:
    """Of a shift-and-invert operator whose eigenvalue is 1 for a pole at the point itself.

    None if there is no such pole, or if the shift is too near for the iteration to converge.
    """
    try:
        return _iterated(layout, operator, width)
    except ShiftError as error:
        if error.singular:
            return None
        raise


def _iterated(layout: Layout, operator: Operator, width: int) -> Cluster | None:
    """The block doubles until it has columns to spare."""
    Q = layout.random(0)
    while width <= tuning.LARGEST_CLUSTER:
        width = min(width, layout.size)
        Q = side_by_side(Q, layout.random(width - Q.shape[1], seed=width) - 0.5)
        image, last, count = operator(Q), np.inf, -1
        for step in range(tuning.SUBSPACE_STEPS):
            image = operator(Q := layout.qr(image))
            H, before = layout.inner(Q, image), count
            if not la.norm(H, check_finite=False) < tuning.MOST_GROWTH:
                return None
            T, U, count = layout.ranks.on_root(lambda H=H: _sorted_schur(H))  # type: ignore[misc]
            Q, image = combine(Q, U), combine(image, U)
            if width < min(count + tuning.SPARE_COLUMNS, layout.size):
                break
            outside = image[:, :count] - combine(Q[:, :count], T[:count, :count])
            misfit = layout.norms(outside).max(initial=0) / la.norm(T)
            # In modal form nothing is rounded, and the misfit would fall without ever settling.
            misfit = max(misfit, float(np.finfo(float).eps))
            others = la.eigvals(T[count:, count:]) if count < width else np.zeros(0)
            # The Ritz values of a Jordan block come to it from above, and slowly at first.
            is_complete = abs(others).max(initial=0) < 1 or step == tuning.SUBSPACE_STEPS - 1
            if 0 < count == before and is_complete and last / 2 <= misfit < tuning.NOISIEST_CLUSTER:
                gap = abs(1 / others[others != 0] - 1).min(initial=np.inf)
                return Cluster(layout.qr(image[:, :count]), float(gap))
            last = misfit if count == before else np.inf
        if width == layout.size or abs(la.eigvals(T)).max() < 1 / 2:
            break
        width *= 2
    return None


def _sorted_schur(H: Array) -> tuple[Array, Array, int]:
    """With the eigenvalues next to 1 first, and their number."""

    def is_inside(value: complex, imag: float = 0.0) -> bool:
        return abs(value + 1j * imag - 1) < tuning.CLUSTER_RADIUS

    try:
        return la.schur(H, "complex" if np.iscomplexobj(H) else "real", sort=is_inside)
    except la.LinAlgError:  # an eigenvalue changed sides meanwhile
        return H, np.eye(len(H)), 0

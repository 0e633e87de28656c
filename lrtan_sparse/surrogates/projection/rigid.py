"""The rigid-body modes of a large structure: the null space of K. Collective."""

import numpy as np
import scipy.linalg as la

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine
from lrtan_sparse.progress import counted, log
from lrtan_sparse.solvers.cluster import cluster_of
from lrtan_sparse.solvers.shifted import ShiftError, SingularPencil
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.surrogates.surrogate import Unsuitable
from lrtan_sparse.tuning.solvers import SINGULAR

NEAR_ZERO = 1e-5  # over the structure's rate: far above where rounding moves a double pole at 0


class Rigid(Unsuitable):
    """The ports reach nothing but rigid-body modes."""


def rigid_body_modes(system: PolynomialSystem) -> tuple[Array, float]:
    """An orthonormal basis, and the damping of such a mode that is no more than rounding."""
    pencil, layout, sigma = system.pencil, system.layout, NEAR_ZERO * system.pencil.rate
    if not (pencil.symmetric_terms[-1] and pencil.is_real):
        raise Unsuitable("K is singular, and not real and symmetric")

    def inverse(X: Array) -> Array:
        return -(sigma**2) * system.solver.precondition(1j * sigma, pencil.term(0, X), False, True)

    try:
        found = cluster_of(layout, inverse, 8)
    except ShiftError as error:
        raise SingularPencil() if error.singular else error from None
    if found is None:
        raise Unsuitable("the null space of K was not found")
    V = found.basis

    def rounding(term: int) -> float:
        return (
            float(la.norm(layout.inner(abs(V), pencil.absolute(pencil.only(term), V)))) / SINGULAR
        )

    K = layout.inner(V, np.asarray(pencil.extended_product(pencil.only(2), V), float))
    stiffness, shapes = layout.ranks.on_root(lambda: la.eigh(K + K.T))
    shapes = shapes[:, abs(stiffness) / 2 <= rounding(2) + sigma**2 * rounding(0)]
    if not shapes.size:
        raise Unsuitable("K is singular, but its null space was not found")
    log.info("Structure: %s", counted(shapes.shape[1], "rigid-body mode"))
    return combine(V, shapes), rounding(1) + sigma * rounding(0)

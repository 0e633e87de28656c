"""Moving the points off the axis: the SVD-Krylov iteration, on the surrogate.

An H2-optimal model interpolates at the mirror images of its own poles, along its own output
directions (Gugercin, Antoulas and Beattie, 2008). Each round interpolates at those of the round
before. Every iterate is stable.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.input_normal import overlap, restricted
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Refined:
    model: StateSpace
    points: tuple[Point, ...]
    error: float  # the H2 distance from the surrogate

    @property
    def gamma(self) -> float:
        """With the points at the mirrored poles, M is all-pass, so ‖N − M G‖ is the error."""
        return self.error**2


def refine(surrogate: StateSpace, start: StateSpace) -> Refined | None:
    """The best iterate from a stable start, which is never worse than the start itself."""
    model, best, least, idle = start, None, np.inf, 0
    for _ in range(tuning.REFINE_ROUNDS):
        if not model.is_stable or idle >= tuning.PATIENCE:
            break
        normal = model.output_normal()
        X = overlap(surrogate, normal)
        # With the best B for these poles and directions, the model interpolates at their mirrors.
        error = float(np.linalg.norm(surrogate.C - normal.C @ X))
        idle = 0 if error < (1 - tuning.REFINE_PROGRESS) * least else idle + 1
        if error < least:
            best, least = (model, StateSpace(normal.A, X @ surrogate.B, normal.C)), error
        model = restricted(surrogate, la.qr(X.conj().T, mode="economic")[0].conj().T)
    return None if best is None else Refined(best[1], mirrored_poles(best[0]), least)


def mirrored_poles(model: StateSpace) -> tuple[Point, ...]:
    """The points at which an H2-optimal model interpolates."""
    poles, vectors = la.eig(model.A)
    directions = model.C @ vectors
    directions /= np.maximum(la.norm(directions, axis=0), np.finfo(float).tiny)
    return tuple(
        Point(complex(-poles[k].conjugate()), directions[:, [k]])
        for k in np.argsort(abs(poles))
        if poles[k].imag >= 0 or not model.is_real
    )

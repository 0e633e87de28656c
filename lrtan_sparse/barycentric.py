"""The reduced model in the paper's barycentric form."""

from __future__ import annotations  # help() then shows the types as they are written

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from lrtan_sparse import tuning
from lrtan_sparse.dense.points import Point, blocks
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


@dataclass(frozen=True, eq=False)
class Barycentric:
    """R(s) = M(s)⁻¹ N(s), or N(s) M(s)⁻¹ where `side` is "right".

    M(s) = I + weights (s − 𝒜)⁻¹ ℬ_M and N(s) = D + weights (s − 𝒜)⁻¹ ℬ_N, as in the paper; on the
    right side both are transposed. N also carries the unstable part of R. The weights are as badly
    conditioned as the model is accurate, so compute with the state-space form.

    Attributes
    ----------
    side : {"left", "right"}
        From which the model interpolates.
    weights : array, shape (outputs, k), or (inputs, k) on the right side
        The paper's 𝕎. k counts the states that interpolate: all but the unstable ones.
    """

    side: Literal["left", "right"]
    weights: Array
    _A: Array = field(repr=False)
    _BM: Array = field(repr=False)
    _BN: Array = field(repr=False)
    _D: Array = field(repr=False)
    _unstable: StateSpace = field(repr=False)

    def M(self, s: ArrayLike) -> Array:
        """The denominator at a point or an array of points s.

        Its shape is s.shape + (outputs, outputs), or s.shape + (inputs, inputs) on the right side.
        """
        return self._oriented(self._M(s))

    def N(self, s: ArrayLike) -> Array:
        """The numerator at such points, with the shape s.shape + (outputs, inputs)."""
        stable = _values(StateSpace(self._A, self._BN, self.weights), s) + self._D
        return self._oriented(stable + self._M(s) @ _values(self._unstable, s))

    def _M(self, s: ArrayLike) -> Array:
        return _values(StateSpace(self._A, self._BM, self.weights), s) + np.eye(len(self._D))

    def _oriented(self, values: Array) -> Array:
        return values if self.side == "left" else values.swapaxes(-1, -2)


def barycentric_form(
    whole: StateSpace, kept: int, D: Array, points: Sequence[Point], side: Literal["left", "right"]
) -> Barycentric:
    """The form of whole + D (Jonas and Bamieh, 2025). Its first `kept` states stay apart."""
    if side == "right":
        whole, D = whole.transposed(), D.T
        points = [Point(point.value, point.directions.conj()) for point in points]
    stable = whole.trailing(kept)
    A, BM, T = stable.A[:0, :0], stable.C.T[:0], stable.A
    if points:
        diagonal, rows = zip(*(blocks(point, stable.is_real) for point in points), strict=True)
        A, BM = la.block_diag(*diagonal), np.vstack(rows)
        # T takes the reduced model's state to the paper's, in which its A is 𝒜 − ℬ_M 𝕎.
        T = la.solve_sylvester(A, -stable.A, BM @ stable.C)
    lengths = np.linalg.norm(T, axis=1)
    weights = np.linalg.lstsq(T.T / lengths, stable.C.T, tuning.UNIT_ROUNDOFF)[0].T / lengths
    return Barycentric(side, weights, A, BM, T @ stable.B + BM @ D, D, whole.leading(kept))


def _values(system: StateSpace, s: ArrayLike) -> Array:
    """The response at points in an array of any shape."""
    points = np.asarray(s, complex)
    values = system.response(points.ravel())
    return values.reshape(points.shape + values.shape[1:])

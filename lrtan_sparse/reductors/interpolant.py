"""The paper's interpolant with optimal weights, in orthogonal form (Jonas and Bamieh, 2025).

The rows L = 𝒞Z are kept orthonormal, which is only a change of state. The weights CΘ𝒞*(𝒞Θ𝒞*)⁻¹
are then CZ L*, and no system with the squared condition number of 𝒞Z is ever solved.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.input_normal import all_pass, restricted
from lrtan_sparse.dense.lyapunov import sylvester
from lrtan_sparse.dense.orthogonal import SmallSpace, gram_schmidt
from lrtan_sparse.dense.points import Point, blocks, in_real_form
from lrtan_sparse.dense.scaling import PortScales
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.reductors.fit import Fit, Iterate
from lrtan_sparse.surrogates.surrogate import ExactRows


@dataclass(frozen=True, eq=False)
class Interpolant(Fit):
    """Of a surrogate (S, Bs, CZ) in Schur form whose Gramian is the identity. It is stable."""

    L: Array
    H: Array  # 𝒞 E⁻¹ W, under the same row operations as L

    step = "interpolation"

    @classmethod
    def through(cls, surrogate: Any, points: Iterable[Point] = ()) -> Self:
        return reduce(cls.extended, points, cls(surrogate, (), surrogate.A[:0], surrogate.B[:0]))

    @property
    def order(self) -> int:
        return len(self.L)

    @cached_property
    def model(self) -> StateSpace:
        return restricted(self.surrogate, self.L, self.H)

    @cached_property
    def gamma(self) -> float | None:
        return float(np.linalg.norm(self.surrogate.C - self.model.C @ self.L) ** 2)

    def extended(self, point: Point, yW: Array | None = None) -> Self:
        """Given yW = U*C (sE − A)⁻¹ W, the large model is interpolated, and else the surrogate."""
        S, Bs, CZ = self.surrogate.A, self.surrogate.B, self.surrogate.C
        A_block, B_block = blocks(point, is_real := self.surrogate.is_real)
        yW = np.zeros((point.rank, Bs.shape[1])) if yW is None else yW
        H = in_real_form(yW, point.value, is_real)
        return self._with_rows(point, sylvester(A_block, -S, B_block @ CZ - H @ Bs.conj().T), H)

    def _with_rows(self, point: Point, L: Array, H: Array) -> Self:
        """The new rows of L are made orthonormal to the old ones, and those of H follow along."""
        old, new, size = np.hstack([self.L, self.H]), np.hstack([L, H]), L.shape[1]
        space = SmallSpace(least := 4 * tuning.EPSILON, size)
        new = gram_schmidt(space, old.T, new.T / (np.linalg.norm(L) or 1.0), least, growth=0.0).T
        L, H = np.hsplit(np.vstack([old, new])[: self.capacity], [size])
        return replace(self, points=(*self.points, point), L=L.copy(), H=H.copy())


@dataclass(frozen=True, eq=False)
class PassiveInterpolant(Interpolant):
    """Of symmetric diffusion in modal form, with its stored energy in place of the Gramian.

    That is a Galerkin projection on the same rows, so it interpolates as the paper's does, and it
    is symmetric again. With its outputs at its inputs it is passive.
    """

    has_real_points: bool = True  # unless the user has said where on the axis they may be

    step, is_congruence = "passive interpolation", True

    def point_for(self, omega: float) -> complex:
        """The poles are real, and so are their mirror images, which are the best points."""
        return complex(omega) if self.has_real_points else complex(0, omega)

    @cached_property
    def model(self) -> StateSpace:
        """In modal form. The singular values of a factor of A keep the digits of slow poles."""
        if not self.order:
            return self.surrogate.leading(0)
        factor = self.L * np.sqrt(-self.surrogate.A.diagonal())
        U, roots, _ = np.linalg.svd(la.qr(factor.T, mode="r")[0][: self.order].T)
        L = U.T @ self.L
        return StateSpace(np.diag(-(roots**2)), L @ self.surrogate.B, self.surrogate.C @ L.T, True)

    @cached_property
    def gamma(self) -> None:
        return None


def with_exact_rows(
    iterates: tuple[Iterate, ...], rows: ExactRows, norms: Norms
) -> tuple[Iterate, ...]:
    """The same interpolants of the large model. Only the last one's error is computed again."""
    model, left, last = rows.model, dict(rows.residuals), iterates[-1]
    scales = PortScales(np.ones(len(model.C)), np.ones(model.B.shape[1]))
    if not last.is_congruence:
        scales = replace(scales, inputs=last.scales.inputs) if last.scales else scales
        if model is not norms.surrogate.model or (scales.inputs != 1).any():
            model = scales.apply(model).input_normal()
    if model is not rows.model and left:
        # What a surrogate misses is yW times its own all-pass factor.
        s = np.array(list(left))
        factors = (all_pass(rows.model, s) * scales.inputs) @ all_pass(model, s).conj().swapaxes(
            1, 2
        )
        left = {value: left[value] @ F for value, F in zip(left, factors, strict=True)}
    kind = PassiveInterpolant if last.is_congruence else Interpolant
    fit, result, yW = kind.through(model), [iterates[0]], None
    for iterate in iterates[1:]:
        for point in iterate.points[len(fit.points) :]:
            if left:
                yW, left[point.value] = np.vsplit(left[point.value], [point.rank])
            fit = fit.extended(point, yW)
        result.append(replace(iterate, model=scales.undo(fit.model)))
    return (*result[:-1], result[-1].measured(norms, "exact rows"))

"""Small models whose matrices depend linearly on some parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.structured import Structured, congruent, definite_modes, symmetric_part
from lrtan_sparse.model import Array
from lrtan_sparse.parameters import Parameter, middle_of


@dataclass(frozen=True, eq=False)
class AffineModel:
    """E(p) x' = A(p) x + B u, y = C x + D u, with a regular E(p) and maybe without states.

    E and A have the shape (1 + parameters, order, order), and E(p) = E[0] + Σ p[k] E[1 + k].
    A plain model has no parameters, and the identity as E[0].
    """

    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    parameters: tuple[Parameter, ...] = ()

    def at(self, values: Sequence[float] | Array) -> tuple[Array, Array]:
        """A and B of x' = A x + B u, for a value of each parameter in their order."""
        weights = np.array([1.0, *values])
        E, A = np.tensordot(weights, self.E, 1), np.tensordot(weights, self.A, 1)
        solved = np.linalg.solve(E, np.hstack([A, self.B]))
        return solved[:, : len(A)], solved[:, len(A) :]


@dataclass(frozen=True, eq=False)
class Parametric:
    """A model in a large one's terms, which at p are those of `constant` plus Σ p[k]·slopes[k].

    A damping ratio holds for the modes at each p.
    """

    constant: Structured  # with D
    slopes: Array  # for each parameter, the terms that it multiplies
    parameters: tuple[Parameter, ...]

    def at(self, values: Sequence[float]) -> Structured:
        terms = self.constant.terms
        for value, slope in zip(values, self.slopes, strict=True):
            terms = terms + value * slope  # entry by entry, which keeps symmetry to the last bit
        return replace(self.constant, terms=terms)

    @cached_property
    def middle(self) -> Structured:
        return self.at(middle_of(self.parameters))

    def corners(self) -> Iterator[Structured]:
        return map(self.at, product(*((one.low, one.high) for one in self.parameters)))

    def congruent(self, W: Array) -> "Parametric":
        return Parametric(self.constant.congruent(W), congruent(self.slopes, W), self.parameters)

    def modal_coordinates(self) -> Array:
        """The undamped modes at the middle values, of unit mass, or else the given coordinates.

        Rigid-body modes stay first. The fast modes follow before the slow ones, since the Schur
        form of a matrix that is graded so keeps the digits of its slow poles.
        """
        model, k, T = self.middle, self.middle.rigid, np.eye(self.middle.size)
        mass, stiffness = (symmetric_part(X[k:, k:]) for X in model.terms[[0, -1]])
        stiffness = (-1) ** model.degree * stiffness
        if not len(mass) or (found := definite_modes(mass, stiffness)) is None:
            return T
        rigid = T[:k, :k] / np.sqrt(abs(model.terms[0].diagonal()[:k]))
        return la.block_diag(rigid, found[1][:, ::-1])

    @cached_property
    def is_definite(self) -> bool:
        """Whether it stores and loses energy at all corners, which makes it stable between them."""
        if 2 ** len(self.parameters) > tuning.MOST_DEFINITE_CORNERS:
            return False
        for corner in self.corners():
            terms = corner.terms * np.c_[[1, -1] if corner.degree == 1 else [1, 1, 1]][:, None]
            stores = terms[::2]
            terms = stores if corner.ratio else terms
            if not np.array_equal(stores, stores.conj().swapaxes(1, 2)):
                return False
            try:
                np.linalg.cholesky(symmetric_part(terms))
            except la.LinAlgError:
                return False
        return True

    @cached_property
    def displacements(self) -> Array:
        """The unknowns in terms of the states. A structure's are ωq and q', for each unknown q."""
        M, *_, K = self.middle.terms
        if self.middle.degree == 1:
            return np.eye(len(M))
        squares = abs(K.diagonal()) / np.where(M.diagonal() == 0, np.inf, abs(M.diagonal()))
        return np.kron(np.diag(1 / np.sqrt(np.where(squares > 0, squares, 1))), [1, 0])

    @cached_property
    def first_order(self) -> AffineModel:
        """Without any accelerations, and without the damping of `ratio`, which is not linear."""
        model, terms = self.constant, np.array([self.constant.terms, *self.slopes])
        assert model.D is not None
        if model.degree == 1:
            E, A = terms.swapaxes(0, 1)
            return AffineModel(E, A, model.B, model.outputs[0], model.D, self.parameters)
        q, v = self.displacements, np.kron(np.eye(model.size), [0, 1])
        E, A = v.T @ terms[:, 0] @ v, -v.T @ (terms[:, 1] @ v + terms[:, 2] @ q)
        E[0] += np.eye(2 * model.size) - v.T @ v
        A[0] += (q.T / (q**2).sum(axis=1)) @ v
        C = model.outputs[0] @ q + model.outputs[1] @ v
        return AffineModel(E, A, v.T @ model.B, C, model.D, self.parameters)

    def state_space(self, values: Sequence[float]) -> StateSpace:
        """Its D is only that of accelerations."""
        (A, B), C = self.first_order.at(values), self.first_order.C
        if self.constant.ratio:
            M, damping, _ = self.at(values).damped_terms
            A[1::2, 1::2] -= np.linalg.solve(M, damping)
        if len(outputs := self.constant.outputs) < 3:
            return StateSpace(A, B, C)
        return StateSpace(A, B, C + outputs[2] @ A[1::2], D=outputs[2] @ B[1::2])

    def quick_state_space(self, values: Sequence[float]) -> StateSpace:
        """The same response in other states: symmetric diffusion is diagonal in its modes."""
        model = self.at(values)
        is_diffusion = model.degree == 1 and model.size and model.is_symmetric
        if not (is_diffusion and (found := definite_modes(model.terms[0], -model.terms[1]))):
            return self.state_space(values)
        A, B = np.diag(-found[0]).astype(model.B.dtype), found[1].conj().T @ model.B
        return StateSpace(A, B, model.outputs[0] @ found[1], in_schur_form=True)

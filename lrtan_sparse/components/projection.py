"""A small model in Craig and Bampton's form, and its motions at one frequency.

Its coordinates are those of the interface, whose constraint modes they multiply, and then modes of
the clamped interior with unit stiffness. So K has no coupling between the two.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.components.physics import Physics
from lrtan_sparse.dense.structured import symmetric_part
from lrtan_sparse.model import Array


class Blocks(NamedTuple):
    """A symmetric matrix, by the boundary b and the interior i."""

    bb: Array
    ib: Array
    ii: Array

    @classmethod
    def of(cls, X: Array, m: int) -> "Blocks":
        return cls(X[:m, :m], X[m:, :m], X[m:, m:])

    @property
    def whole(self) -> Array:
        return np.block([[self.bb, self.ib.T], [self.ib, self.ii]])

    def on_interior(self, W: Array) -> "Blocks":
        return Blocks(self.bb, W.T @ self.ib, symmetric_part(W.T @ self.ii @ W))


def times(A: Array, X: Array) -> Array:
    """A X, at half the cost where only X is complex."""
    if np.iscomplexobj(A) or np.isrealobj(X):
        return A @ X
    return (A @ np.ascontiguousarray(X).view(float)).view(complex)


@dataclass(frozen=True, eq=False)
class Projection:
    """The interior mass is diagonal, with the slowest mode first."""

    physics: Physics
    stiffness: Array  # of the interface
    mass: Blocks
    damping: Blocks | None  # only a matrix that follows no law
    loads: Array  # orthonormal: the static deflections of the interior under its ports

    @classmethod
    def of(
        cls, physics: Physics, stiffness: Array, terms: list[Blocks], loads: Array
    ) -> tuple["Projection", Array]:
        """From the mass and any damping on an interior of unit stiffness. Also gives its modes."""
        mu, W = np.linalg.eigh(terms[0].ii)
        mu, W = mu[::-1].clip(min=0), np.asfortranarray(W[:, ::-1])
        mass = Blocks(terms[0].bb, W.T @ terms[0].ib, np.diag(mu))
        damping = terms[1].on_interior(W) if terms[1:] else None
        return cls(physics, stiffness, mass, damping, W.T @ loads), W

    @property
    def terms(self) -> list[Blocks]:
        return [self.mass] if self.damping is None else [self.mass, self.damping]

    @cached_property
    def mu(self) -> Array:
        """The reciprocal eigenvalues of the clamped interior."""
        return self.mass.ii.diagonal().copy()

    @property
    def whole_stiffness(self) -> Array:
        return la.block_diag(self.stiffness, np.eye(len(self.mu)))

    def on_interior(self, W: Array) -> tuple["Projection", Array]:
        """The Galerkin projection on some orthonormal columns, and its modes in these terms."""
        terms = [term.on_interior(W) for term in self.terms]
        small, modes = Projection.of(self.physics, self.stiffness, terms, W.T @ self.loads)
        return small, W @ modes

    def on_boundary(self, U: Array | None) -> "Projection":
        """With the interface limited to some patterns of its motion."""
        if U is None:
            return self
        mass, *damping = (Blocks(U.T @ X.bb @ U, X.ib @ U, X.ii) for X in self.terms)
        stiffness = U.T @ self.stiffness @ U
        return replace(self, stiffness=stiffness, mass=mass, damping=next(iter(damping), None))

    def ratios(self, omega: Array) -> Array:
        """The damping of a resonance at each of these frequencies."""
        count = max(1, int(self.physics.in_band(self.mu).sum()))
        rates = np.zeros(0) if self.damping is None else self.damping.ii.diagonal()[:count]
        mu = self.mu[: len(rates)].clip(min=tuning.TINY)
        return self.physics.ratio(omega, rates / (2 * np.sqrt(mu)))

    def applied(self, omega: float, X: Array) -> Array:
        """The interior's dynamic stiffness times X."""
        z, s = self.physics.weights(omega)
        product = (1 + z * self.mu)[:, None] * X
        return product if self.damping is None else product + s * times(self.damping.ii, X)

    def motions(self, omega: float) -> "Motions":
        """All that the part can do at this frequency, whatever it is joined to."""
        (z, s), m = self.physics.weights(omega), len(self.stiffness)
        forces = np.hstack([-z * self.mass.ib, self.loads])
        if self.damping is None:
            X = forces / (1 + z * self.mu)[:, None]
        else:
            forces[:, :m] -= s * self.damping.ib
            X = np.linalg.solve(np.diag(1 + z * self.mu) + s * self.damping.ii, forces)
        weighted = np.sqrt(1 + abs(z) * self.mu)[:, None] * X
        energy, coupling = weighted.conj().T @ weighted, abs(z) * times(self.mass.ib.T, X)
        energy[:m, :m] += self.stiffness + abs(z) * self.mass.bb
        rounding = tuning.EXACT * energy.diagonal().real + tuning.TINY
        energy[:m] += coupling
        energy[:, :m] += coupling.conj().T
        energy[np.diag_indices_from(energy)] += len(energy) * rounding
        return Motions(X, np.linalg.cholesky(energy))


class Motions(NamedTuple):
    """The interior's response to each coordinate of the interface, and then to each load.

    The energy xᴴ(K + ω²M)x of their combination c is |factorᴴ c|².
    """

    interior: Array
    factor: Array

    def combinations(self, G: Array) -> Array:
        """Those whose energies are the squared norms of these columns."""
        return la.solve_triangular(self.factor, G, trans="C", lower=True, check_finite=False)

    @property
    def of_unit_energy(self) -> Array:
        X = self.interior.conj().T
        return la.solve_triangular(self.factor, X, lower=True, check_finite=False).conj().T

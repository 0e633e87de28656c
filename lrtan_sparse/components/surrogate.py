"""The surrogate of a part: its constraint modes, and a basis of the interior that grows by blocks.

Each step takes random combinations of all motions that the part can make, and adds their
preconditioned residuals, as in a block Davidson method. So the number of solves follows the
numerical rank of the error, and not the size of the interface. The energy of those corrections is
the estimate of the error.
"""

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.components.interior import INDEFINITE, Interior
from lrtan_sparse.components.patterns import smooth_patterns
from lrtan_sparse.components.physics import Physics
from lrtan_sparse.components.projection import Blocks, Projection, times
from lrtan_sparse.dense.structured import symmetric_part
from lrtan_sparse.entries import Residual
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.model.interface import Interface
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.progress import log

_NARROWEST, _WIDEST = 16, 256  # block: fewer estimate a norm badly, and more only take memory
_RANDOM_LOADS = 4  # their response holds the modes that neither the interface nor a port excites
_CLUSTER = 0.01  # eigenvalues this near each other may pass for one
_WORTH_ADDING = 0.1  # of the goal: smaller errors would soon add up to it
_CORRECTION = 1e-3  # the residual of an iterative solve for a direction
_PATIENCE = 3  # steps without progress that end the growth, once the error may be rounding


class Surrogate:
    """Collective throughout. `ports` has the columns of B, of the outputs and of any averages."""

    def __init__(
        self, interior: Interior, physics: Physics, interface: Interface, ports: Array
    ) -> None:
        self._interior, self._physics, self._layout = interior, physics, interior.layout
        layout, self.convergence = self._layout, list[Residual]()
        self.shapes, self.stiffness, self.rigid = interior.constraint_modes()
        self._forces = [interior.times(k, self.shapes) for k in interior.terms[1:]]
        m, self.basis = len(self.stiffness), np.zeros((layout.count, 0), order="F")
        self.terms = [
            Blocks(symmetric_part(layout.inner(self.shapes, F)), np.zeros((0, m)), np.zeros((0, 0)))
            for F in self._forces
        ]
        loads = layout.inner(self.shapes, ports)
        self.patterns = layout.ranks.on_root(
            lambda: smooth_patterns(physics, interface, self.stiffness, self.terms[0].bb, loads)
        )
        self._add(interior.solve(0.0, ports))
        self._loads = np.arange(self.basis.shape[1])  # the columns that answer a load
        self._random_loads = 0
        if physics.is_structure:
            self._add_random_loads(_RANDOM_LOADS)
        # Two steps of inverse iteration show the slowest time scale, where the samples start.
        for _ in range(2):
            X = self.basis[:, -1:] if self.basis.shape[1] > len(self._loads) else layout.random(1)
            self._add(interior.solve(0.0, interior.times(1, X), _CORRECTION))
        self._random, self._width = np.random.default_rng(0), _NARROWEST

    def _add_random_loads(self, count: int) -> bool:
        """Returns whether they reach anything new."""
        F = self._interior.times(1, self._layout.random(count, seed=1 + self._random_loads) - 0.5)
        added, size = self._add(self._interior.solve(0.0, F)), self.basis.shape[1]
        self._loads = np.r_[self._loads, size - added : size]
        self._random_loads += count
        return added > 0

    def coordinates_of(self, F: Array) -> Array:
        """Some loads on the interface's coordinates, and then on those of the basis."""
        rows = np.flatnonzero(F.any(axis=1))
        own = np.vstack([X[rows].T @ F[rows] for X in (self.shapes, self.basis)])
        return self._layout.ranks.sum(own)

    def lifted(self, X: Array) -> Array:
        """The reverse: the fields with these coordinates."""
        m = len(self.stiffness)
        return combine(self.shapes, X[:m]) + combine(self.basis, X[m:])

    def _projection(self) -> tuple[Projection, Array]:
        loads = 1.0 * (np.arange(self.basis.shape[1])[:, None] == self._loads)
        small, modes = Projection.of(self._physics, self.stiffness, self.terms, loads)
        return small.on_boundary(self.patterns), modes

    def tighten(self, goal: float) -> float:
        """Grow until the error is below the goal, or cannot fall. Returns that error."""
        on_root, physics = self._layout.ranks.on_root, self._physics
        while True:
            groups = on_root(lambda: physics.samples(self._mu()))
            error = max(self._tighten_at(shift, omega, goal) for shift, omega in groups)
            if not physics.is_structure or error > goal:
                return error
            # Each load shows only one of the modes that share a frequency, as equal blades do.
            mu = on_root(self._mu)
            alike = (abs(mu[physics.in_band(mu), None] - mu) <= _CLUSTER * mu).sum(axis=1)
            if alike.max(initial=0) < self._random_loads:
                return error
            if not self._add_random_loads(self._random_loads):
                return error

    def _mu(self) -> Array:
        return np.linalg.eigvalsh(self.terms[0].ii)[::-1].clip(min=0)

    def _tighten_at(self, shift: float, omega: Array, goal: float) -> float:
        interior, layout, errors = self._interior, self._layout, list[float]()
        while True:
            parts = layout.ranks.on_root(lambda: self._trials(shift, omega))
            R = interior.times(0, combine(self.basis, parts[0]))
            for k, part in enumerate(parts[1:], 1):
                R += interior.times(k, self.lifted(part))
            X = interior.solve(shift, R, _CORRECTION)
            gram = symmetric_part(layout.inner(R, X)) / X.shape[1]
            sizes, mixes = layout.ranks.on_root(lambda: np.linalg.eigh(gram))  # noqa: B023
            errors.append(error := float(abs(sizes).max()))
            self.convergence.append(Residual(size := self.basis.shape[1], error))
            log.debug("Interior: %d columns, estimated error %.1e", size, error)
            is_stuck = len(errors) > _PATIENCE and 2 * error > errors[-1 - _PATIENCE]
            if (
                error <= goal
                or size >= tuning.MOST_DENSE
                or (is_stuck and error < tuning.USUAL_ROUNDING)
            ):
                return error
            chosen = mixes[:, abs(sizes) > _WORTH_ADDING * goal]
            if not self._add(combine(X, chosen)):
                return error
            count = chosen.shape[1]
            self._width = int(
                np.clip(2 * count if count == len(sizes) else count + 4, _NARROWEST, _WIDEST)
            )

    def _trials(self, shift: float, omega: Array) -> list[Array]:
        """Random sums of weighted motions: what K, M and the damping multiply in their residual."""
        (small, modes), physics = self._projection(), self._physics
        m, r, width = len(small.stiffness), len(small.mu), self._width
        parts = [np.zeros((m + r, width)) for _ in self._interior.terms]
        if physics.is_structure:  # its resonances have moved since the last step
            omega = physics.samples(small.mu)[0][1]
        for frequency, ratio in zip(omega, small.ratios(omega), strict=True):
            motions = small.motions(frequency)
            G = self._random.standard_normal((len(motions.factor), 2 * width))
            G = G.view(complex) if np.iscomplexobj(motions.factor) else G[:, :width]
            # Below the shift, the preconditioner takes the error for smaller than it is.
            c = motions.combinations(G) * np.sqrt(max(1.0, shift / frequency) / ratio)
            x = np.vstack([c[:m], motions.interior @ c])
            parts[0][m:] += (x[m:] - times(small.loads, c[m:])).real
            for part, weight in zip(parts[1:], physics.weights(frequency), strict=False):
                part += (weight * x).real
        mu = small.mu[physics.in_band(small.mu)]
        x = (
            self._random.standard_normal((len(mu), width))
            / np.sqrt(small.ratios(mu**-0.5))[:, None]
        )
        parts[0][m : m + len(mu)] += x
        parts[1][m : m + len(mu)] -= x / mu[:, None]
        U = self.patterns
        others = [np.vstack([X[:m] if U is None else U @ X[:m], modes @ X[m:]]) for X in parts[1:]]
        return [modes @ parts[0][m:], *others]

    def _add(self, X: Array) -> int:
        """Add what is new in these columns, with unit stiffness. Returns the number added."""
        interior, layout, V = self._interior, self._layout, self.basis
        for least in (tuning.NEW, 0.25):  # the second pass drops what was only rounding
            KX = interior.times(0, X)
            sizes = layout.ranks.sum(np.einsum("ij,ij->j", X, KX))
            if (sizes < 0).any():
                raise InputError(INDEFINITE)
            X = X - combine(V, layout.inner(V, KX))
            gram = layout.inner(X, interior.times(0, X))
            X = combine(X, layout.ranks.on_root(lambda: _whitening(gram, sizes, least)))  # noqa: B023
        self.basis = side_by_side(V, X)
        for k, (term, F) in enumerate(zip(self.terms, self._forces, strict=True)):
            old, new = np.vsplit(layout.inner(self.basis, interior.times(k + 1, X)), [V.shape[1]])
            ii = np.block([[term.ii, old], [old.T, symmetric_part(new)]])
            self.terms[k] = Blocks(term.bb, np.vstack([term.ib, layout.inner(X, F)]), ii)
        return X.shape[1]


def _whitening(gram: Array, sizes: Array, least: float) -> Array:
    """Mixes of unit energy, without those that have kept less than this share of their own."""
    scale = 1 / np.sqrt(np.where(sizes, sizes, np.inf))
    values, vectors = np.linalg.eigh(scale[:, None] * symmetric_part(gram) * scale)
    if values.min(initial=0) < -tuning.USUAL_ROUNDING:
        raise InputError(INDEFINITE)
    return scale[:, None] * vectors[:, values > least] / np.sqrt(values[values > least])

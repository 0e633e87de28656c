"""The reduced basis of a projection: orthonormal columns that are spread over the ranks."""

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.orthogonal import gram_schmidt
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.structured import definite_modes, symmetric_part
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import side_by_side
from lrtan_sparse.parallel.threads import blas_threads
from lrtan_sparse.solvers.deflated import DeflatedSolver
from lrtan_sparse.solvers.system import PolynomialSystem


class Basis:
    """V, with the small matrices V* term V and V* loads. Collective throughout.

    The loads are the columns of B, of Ca* and Cv* where a structure has them, and of C*.
    """

    def __init__(self, system: PolynomialSystem) -> None:
        self._system, self.is_stiff = system, False  # whether products need long doubles
        self._loads = [system.B, *(X.conj() for X in (system.Ct, *system.derivatives)[::-1])]
        self._rows = np.empty((0, system.layout.count), system.B.dtype)  # Vᵀ, with room to grow
        self.terms = np.zeros((len(system.pencil.terms), 0, 0), system.B.dtype)
        self.loads = np.hstack([X[:0] for X in self._loads])

    @property
    def columns(self) -> int:
        return len(self.loads)

    @property
    def V(self) -> Array:
        return self._rows[: self.columns].T

    def extend(self, X: Array, growth: float = 1.0) -> bool:
        """Add what is new in some columns, as `gram_schmidt` does. Returns whether any was.

        The modes of poles that the solver has split off stay out of the basis.
        """
        layout, solver = self._system.layout, self._system.solver
        X = X / np.maximum(layout.norms(X), tuning.TINY)
        if self._system.is_real and np.iscomplexobj(X):
            X = side_by_side(X.real, X.imag)
        split = solver.split if isinstance(solver, DeflatedSolver) else None
        purged = split.removed_from_states if split else np.asarray
        X = gram_schmidt(layout, self.V, X, tuning.NEW, growth, purged)
        self.append(X := X[:, : layout.size - (split.order if split else 0) - self.columns])
        return X.shape[1] > 0

    def append(self, X: Array) -> None:
        """Add columns that are orthonormal, and orthogonal to the basis."""
        pencil, inner, before = self._system.pencil, self._system.layout.inner, self.columns
        if not X.shape[1]:
            return
        self._make_room(before + X.shape[1])
        self._rows[before : before + X.shape[1]] = X.T
        self.terms = np.pad(self.terms, [(0, 0), *[(0, X.shape[1])] * 2])
        self.loads = np.vstack([self.loads, np.hstack([inner(X, Y) for Y in self._loads])])
        images = side_by_side(*(self.times(k, X, adjoint=False) for k in range(len(self.terms))))
        products = np.hsplit(inner(self.V, images), len(self.terms))  # in one pass over the basis
        for k, T in enumerate(self.terms):
            image = adjoint_image = np.hsplit(images, len(self.terms))[k]
            T[:, before:] = products[k]
            if pencil.symmetric_terms[k] and pencil.is_real:
                # Rounding must not make a definite structure gyroscopic.
                T[before:, before:] = symmetric_part(T[before:, before:])
                T[before:, :before] = T[:before, before:].conj().T
            else:
                adjoint_image = self.times(k, X, adjoint=True)
                T[before:, :before] = inner(adjoint_image, self.V[:, :before])
            self._note_images(image, adjoint_image)

    def _make_room(self, columns: int) -> None:
        """In place where that can be done, as the basis may fill most of the memory."""
        if columns <= len(self._rows):
            return
        rows, self._rows = self._rows, self._rows[:0].copy()
        try:
            rows.resize((columns, rows.shape[1]))
        except ValueError:  # something else still refers to it
            rows, old = np.empty((2 * columns, rows.shape[1]), rows.dtype), rows
            rows[: self.columns] = old[: self.columns]
        self._rows = rows

    def _note_images(self, image: Array, adjoint_image: Array) -> None:
        """Called for each term in turn, with its products with the new columns."""

    def times(self, term: int, X: Array, adjoint: bool) -> Array:
        """One term of the polynomial, or its conjugate transpose, times X."""
        pencil, X = self._system.pencil, X.conj() if adjoint else X
        if self.is_stiff and term > 0:
            Y = pencil.extended_product(pencil.only(term), X, adjoint)
            Y = np.asfortranarray(Y, complex if np.iscomplexobj(Y) else float)
        else:
            Y = pencil.term(term, X, adjoint)
        return Y.conj() if adjoint else Y

    def diffusion_modes(self, count: int | None = None) -> tuple[StateSpace, Array] | None:
        """Symmetric diffusion on the first columns in modal form, and its modes in terms of them.

        None unless the projection is definite.
        """

        def modes() -> tuple[StateSpace, Array] | None:
            E, A = self.terms[:, :count, :count]
            if (found := definite_modes(E, -A)) is None or not (found[0] > 0).all():
                return None
            B, Ct = np.hsplit(found[1].T @ self.loads[:count], [self._system.B.shape[1]])
            return StateSpace(np.diag(-found[0]), B, Ct.T, in_schur_form=True), found[1]

        with blas_threads(count or self.columns):
            return self._system.ranks.on_root(modes)

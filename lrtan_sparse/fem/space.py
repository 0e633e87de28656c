"""Continuous functions on a mesh, linear or quadratic in each cell, and their means."""

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from lrtan_sparse.fem.mesh import Mesh, with_midpoints
from lrtan_sparse.model import Array

# By dimension, and then by degree.
_ELEMENTS = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


class Element:
    """The shape functions on the unit simplex, with a quadrature that is exact for products."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension = dimension
        self._element = _ELEMENTS[dimension][degree - 1]()
        points, weights = get_quadrature(self._element.refdom, 2 * degree)
        self.weights = weights / weights.sum()
        self.values, self.gradients = self.at(points)

    def at(self, points: Array) -> tuple[Array, Array]:
        """Values by function and point, and gradients by function, coordinate and point."""
        shapes = [self._element.lbasis(points, k) for k in range(len(self._element.doflocs))]
        return np.array([value for value, _ in shapes]), np.array([slope for _, slope in shapes])


class Space:
    """A function is its values at the nodes. `cells` and `facets` list theirs, corners first."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh = mesh
        self.nodes, self.cells, self.facets = (
            with_midpoints(mesh) if degree == 2 else (mesh.points, mesh.cells, mesh.facets)
        )
        self.cell_element = Element(mesh.dimension, degree)
        self.facet_element = Element(mesh.dimension - 1, degree)

    def mean_over_cells(self, cells: Array) -> Array:
        """The weights that turn a function into its mean over some cells."""
        return self._mean(self.cell_element, self.cells[cells])

    def mean_over_facets(self, facets: Array) -> Array:
        """The weights that turn a function into its mean over some facets."""
        return self._mean(self.facet_element, self.facets[facets])

    def value_at(self, cell: int, local: Array) -> Array:
        """The weights that turn a function into its value at a point that `Mesh.locate` found."""
        weights = np.zeros(len(self.nodes))
        weights[self.cells[cell]] = self.cell_element.at(local[:, None])[0][:, 0]
        return weights

    def _mean(self, element: Element, simplices: Array) -> Array:
        measures = self.mesh.measures(simplices[:, : element.dimension + 1])
        shares = np.outer(measures / measures.sum(), element.values @ element.weights)
        return np.bincount(simplices.ravel(), shares.ravel(), len(self.nodes))

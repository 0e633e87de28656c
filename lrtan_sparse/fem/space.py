"""Finite element functions on a mesh, and their integrals. The only file that knows scikit-fem."""

from collections.abc import Callable
from typing import Any

import numpy as np
import skfem

from lrtan_sparse.fem.mesh import Mesh, match_rows
from lrtan_sparse.model import Array

# The integrand of a bilinear form, from the trial and the test function.
Form = Callable[[Any, Any], Array]

_LINEAR = {2: (skfem.MeshTri, skfem.ElementTriP1), 3: (skfem.MeshTet, skfem.ElementTetP1)}
_INTEGRAL = skfem.LinearForm(lambda v, _: v)


class Space:
    """Continuous, piecewise linear functions. Cells and facets are numbered as in `mesh`."""

    def __init__(self, mesh: Mesh) -> None:
        grid_type, element_type = _LINEAR[mesh.dimension]
        # scikit-fem logs a warning for arrays that are not contiguous by rows.
        grid = grid_type(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
        self.mesh = mesh
        self._basis = skfem.CellBasis(grid, element_type())
        self._facet_numbers = match_rows(mesh.facets, np.sort(grid.facets.T, axis=1))

    def over_cells(self, form: Form, coefficient: Array) -> Any:
        """The sparse matrix of a form, weighted by one coefficient for each cell."""
        weighted = skfem.BilinearForm(lambda u, v, _: coefficient[:, None] * form(u, v))
        return weighted.assemble(self._basis)

    def over_facets(self, form: Form, facets: Array) -> Any:
        """The sparse matrix of a form on some facets."""
        return skfem.BilinearForm(lambda u, v, _: form(u, v)).assemble(self._facet_basis(facets))

    def unknowns_on(self, facets: Array) -> Array:
        return self._basis.get_dofs(self._facet_numbers[facets]).all()

    def mean_over_cells(self, cells: Array) -> Array:
        """The weights that turn unknowns into their function's mean over some cells."""
        weights = _INTEGRAL.assemble(self._basis.with_elements(cells))
        return weights / weights.sum()

    def mean_over_facets(self, facets: Array) -> Array:
        """The weights that turn unknowns into their function's mean over some facets."""
        weights = _INTEGRAL.assemble(self._facet_basis(facets))
        return weights / weights.sum()

    def value_at(self, point: Array, cell: int) -> Array:
        """The weights that turn unknowns into their function's value at a point of a cell."""
        basis = self._basis
        local = basis.mapping.invF(point[:, None, None], tind=np.array([cell]))
        weights = np.zeros(basis.N)
        for k, unknown in enumerate(basis.element_dofs[:, cell]):
            weights[unknown] = basis.elem.lbasis(local, k)[0].item()
        return weights

    def _facet_basis(self, facets: Array) -> Any:
        basis = self._basis
        return skfem.FacetBasis(basis.mesh, basis.elem, facets=self._facet_numbers[facets])

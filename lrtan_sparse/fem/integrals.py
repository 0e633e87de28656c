"""The matrices of bilinear forms, in the rows of some nodes only."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.fem.forms import Form, Shape
from lrtan_sparse.fem.space import Element, Space
from lrtan_sparse.model import Array


class Integrals:
    """Integrates over what touches the wanted nodes. All other rows of its matrices are empty.

    Each entry is summed in the order of the cells, so it does not depend on which other nodes are
    wanted, and a symmetric form gives a matrix that is symmetric to the last bit.
    """

    def __init__(self, space: Space, is_wanted: Array) -> None:
        self.mesh = space.mesh
        self._space, self._is_wanted = space, is_wanted
        self._cells = np.flatnonzero(is_wanted[space.cells].any(axis=1))
        corners, element = self.mesh.cells[self._cells], space.cell_element
        self._measures = self.mesh.measures(corners)
        self._pattern = _Pattern(space.cells[self._cells], is_wanted)
        inverse = np.ascontiguousarray(np.linalg.inv(self.mesh.spans(corners)).T)[..., None]
        self._shapes = [
            Shape(value, (inverse * slopes[:, None, None]).sum(axis=0))
            for value, slopes in zip(element.values, element.gradients, strict=True)
        ]

    def over_cells(self, form: Form, coefficient: Array) -> Any:
        """The sparse matrix of a form, weighted by one coefficient for each cell of the mesh."""
        scale = coefficient[self._cells] * self._measures
        return self._pattern.add_up(_local(form, self._space.cell_element, self._shapes, scale))

    def over_facets(self, form: Form, facets: Array) -> Any:
        """The sparse matrix of a form without gradients, on some facets."""
        space, element = self._space, self._space.facet_element
        facets = facets[self._is_wanted[space.facets[facets]].any(axis=1)]
        shapes = [Shape(value, np.empty(0)) for value in element.values]
        local = _local(form, element, shapes, self.mesh.measures(self.mesh.facets[facets]))
        return _Pattern(space.facets[facets], self._is_wanted).add_up(local)


def _local(form: Form, element: Element, shapes: list[Shape], scale: Array) -> Array:
    """The small matrix of each simplex."""
    local = np.empty((len(scale), len(shapes), len(shapes)))
    for row, v in enumerate(shapes):
        for column, u in enumerate(shapes):
            local[:, row, column] = scale * (form(u, v) * element.weights).sum(axis=-1)
    return local


class _Pattern:
    """Where the entries of the small matrices go in the sparse one."""

    def __init__(self, simplices: Array, is_wanted: Array) -> None:
        self._size = size = len(is_wanted)
        self._is_kept = is_wanted[simplices]
        positions = (simplices[:, :, None] * size + simplices[:, None, :])[self._is_kept]
        entries, self._entry = np.unique(positions.ravel(), return_inverse=True)
        self._columns = entries % size
        self._starts = np.searchsorted(entries, np.arange(size + 1) * size)

    def add_up(self, local: Array) -> Any:
        sums = np.bincount(self._entry, local[self._is_kept].ravel()).astype(float)
        return sp.csr_array((sums, self._columns, self._starts), (self._size,) * 2, copy=True)

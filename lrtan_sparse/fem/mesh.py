"""A sound mesh of triangles or tetrahedra, in which names and points can be looked up."""

import math
from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array

# Distances below this share of a cell's or the mesh's size are put down to rounding.
_ROUNDING = 1e-9
# A line has the first of these edges and a triangle the first three, in scikit-fem as in VTK.
_EDGES = np.array([[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]])


class Mesh:
    """Cells and facets are rows of ascending node numbers. Each is held once.

    It is built from node numbers into `points`: all cells, and the cells or facets of each named
    group. Nodes that no cell uses are dropped. The `key` of a look-up is the setting that asks,
    and starts the message of an error.
    """

    def __init__(
        self,
        path: Path,
        points: Array,
        cells: Array,
        regions: Mapping[str, Array],
        boundaries: Mapping[str, Array],
    ) -> None:
        self.path = path
        self.dimension = cells.shape[1] - 1
        used = np.unique(cells)
        number = np.full(len(points), -1)
        number[used] = np.arange(len(used))

        def renumber(rows: Array) -> Array:
            return np.sort(number[rows], axis=1)

        self.points = self._coordinates(points[used])
        # Format 2.2 repeats a cell for each group that it is in.
        self.cells, _ = unique_rows(renumber(cells))
        sides = [np.delete(self.cells, k, axis=1) for k in range(self.dimension + 1)]
        self.facets, facet_of_side = unique_rows(np.vstack(sides))
        self.is_inner = np.bincount(facet_of_side) > 1
        self.facets_of_cells = facet_of_side.reshape(len(sides), -1).T  # opposite each corner
        self._check_cells(self.facets_of_cells.T)
        self._check_nodes()

        self.regions = {
            name: np.unique(match_rows(renumber(rows), self.cells))
            for name, rows in regions.items()
        }
        self.boundaries = {
            name: np.unique(match_rows(renumber(rows), self.facets))
            for name, rows in boundaries.items()
        }

    def region(self, name: str, key: str) -> Array:
        """The numbers of a region's cells."""
        return self._group(self.regions, "region", name, key)

    def boundary(self, name: str, key: str) -> Array:
        """The numbers of a boundary's facets."""
        facets = self._group(self.boundaries, "boundary", name, key)
        if facets[0] < 0:
            raise InputError(
                f"{key}: boundary '{name}' of {self.path} has facets that belong to no cell. "
                "Gmsh saves only what is in a physical group: check that every part is in one."
            )
        return facets

    def by_cell(self, values: Mapping[str, Any]) -> Array:
        """A number or a vector for each cell, from one for each region."""
        table = np.array(list(values.values()), dtype=float)
        spread = np.zeros((len(self.cells), *table.shape[1:]))
        for name, value in zip(values, table, strict=True):
            spread[self.regions[name]] = value
        return spread

    def spans(self, simplices: Array) -> Array:
        """For each cell or facet, the vectors from its first corner to the others, as rows."""
        return self.points[simplices[:, 1:]] - self.points[simplices[:, :1]]

    def measures(self, simplices: Array) -> Array:
        """The length, area or volume of each cell or facet."""
        spans = self.spans(simplices)
        if spans.shape[1] == self.dimension:
            return abs(np.linalg.det(spans)) / math.factorial(self.dimension)
        if self.dimension == 2:
            return np.linalg.norm(spans[:, 0], axis=1)
        return np.linalg.norm(np.cross(spans[:, 0], spans[:, 1]), axis=1) / 2

    def check_vector(self, vector: Sized, key: str) -> None:
        if len(vector) != self.dimension:
            raise InputError(
                f"{key}: it needs {self.dimension} coordinates, because {self.path} is a "
                f"{self.dimension}D mesh, but it has {len(vector)}."
            )

    def locate(self, point: Array, key: str) -> tuple[int, Array]:
        """A cell that holds the point, and the point's coordinates along that cell's spans."""
        if len(point) != self.dimension:
            raise InputError(
                f"{key}: the point {_show(point)} needs {self.dimension} coordinates, "
                f"because {self.path} is a {self.dimension}D mesh."
            )
        offsets = point - self.points[self.cells[:, 0]]
        spans = self.spans(self.cells)
        local = np.linalg.solve(spans.swapaxes(1, 2), offsets[..., None])[..., 0]
        # The smallest barycentric coordinate is negative outside a cell.
        with np.errstate(all="ignore"):  # a point far enough to overflow is refused below
            depth = np.minimum(local.min(axis=1), 1 - local.sum(axis=1))
        if not depth.max() >= -_ROUNDING:
            nearest = self.points[np.hypot.reduce(self.points - point, axis=1).argmin()]
            raise InputError(
                f"{key}: the point {_show(point)} is outside {self.path}, which reaches from "
                f"{_show(self.points.min(axis=0))} to {_show(self.points.max(axis=0))}. Give a "
                f"point in the part, in metres. The nearest node is at {_show(nearest, 12)}."
            )
        return int(depth.argmax()), local[depth.argmax()]

    def _group(self, groups: Mapping[str, Array], kind: str, name: str, key: str) -> Array:
        if name not in groups:
            raise InputError(
                f"{key}: {self.path} has no {kind} '{name}'. "
                f"Its regions are: {', '.join(self.regions) or '(none)'}. "
                f"Its boundaries are: {', '.join(self.boundaries) or '(none)'}. "
                f"Use a {kind} from this list, or name a physical group in Gmsh."
            )
        if not groups[name].size:
            raise InputError(
                f"{key}: {kind} '{name}' of {self.path} is empty. "
                "Check its physical group in Gmsh, and save with Mesh.SaveAll = 0."
            )
        return groups[name]

    def _coordinates(self, points: Array) -> Array:
        if not np.isfinite(points).all():
            raise InputError(f"{self.path}: a node's coordinate is NaN or infinite. Mesh it again.")
        extent = np.ptp(points, axis=0)
        if (extent[self.dimension :] > _ROUNDING * extent.max()).any():
            raise InputError(
                f"{self.path}: the mesh has no tetrahedra, and its triangles do not lie in one "
                "plane z = constant. For a solid, put its volumes in physical groups and mesh "
                "in 3D. For a 2D model, draw it in the xy plane."
            )
        return points[:, : self.dimension]

    def _check_cells(self, facets_of_cells: Array) -> None:
        edges = self.spans(self.cells)
        determinant = np.linalg.det(edges)
        size, reach = abs(edges).max(axis=(1, 2)), abs(self.points[self.cells]).max(axis=(1, 2))
        # What rounding the corners' coordinates can do to the determinant.
        noise = 100 * np.finfo(float).eps * reach * size ** (self.dimension - 1)
        measure = "area" if self.dimension == 2 else "volume"
        self._refuse_cells(abs(determinant) <= noise, f"degenerate cells, without {measure}")

        # Two cells that share a facet must lie on opposite sides of it. With ascending nodes, the
        # side of the facet that omits corner k is the sign of the determinant times (-1)^k.
        is_odd = np.arange(self.dimension + 1)[:, None] % 2 == 1
        side = 2 * facets_of_cells + ((determinant > 0) ^ is_odd)
        self._refuse_cells((np.bincount(side.ravel())[side] > 1).any(axis=0), "overlapping cells")

    def _refuse_cells(self, is_faulty: Array, fault: str) -> None:
        if is_faulty.any():
            centre = self.points[self.cells[is_faulty.argmax()]].mean(axis=0)
            raise InputError(
                f"{self.path}: the mesh has {fault}: {is_faulty.sum()} of {is_faulty.size}, the "
                f"first near {_show(centre)}. Repair the geometry there and mesh it again."
            )

    def _check_nodes(self) -> None:
        distance = KDTree(self.points).query(self.points, k=2)[0][:, 1]
        if distance.min() <= _ROUNDING * np.ptp(self.points, axis=0).max():
            raise InputError(
                f"{self.path}: two nodes coincide at {_show(self.points[distance.argmin()])}, so "
                "parts touch there without being joined. Make them share their faces, with "
                "BooleanFragments or Coherence in Gmsh."
            )


def with_midpoints(mesh: Mesh) -> tuple[Array, Array, Array]:
    """The points with the edges' midpoints after them, and the cells and facets with theirs."""
    count = len(mesh.points)

    def edges_of(simplices: Array) -> Array:
        first, second = _EDGES[: math.comb(simplices.shape[1], 2)].T
        return simplices[:, first] * count + simplices[:, second]

    edges = np.unique(edges_of(mesh.cells))
    midpoints = (mesh.points[edges // count] + mesh.points[edges % count]) / 2
    cells, facets = (
        np.hstack([simplices, count + np.searchsorted(edges, edges_of(simplices))])
        for simplices in (mesh.cells, mesh.facets)
    )
    return np.vstack([mesh.points, midpoints]), cells, facets


def match_rows(rows: Array, table: Array) -> Array:
    """The position of each row in a table of distinct rows, or -1 where it is absent."""
    distinct, labels = unique_rows(np.vstack([table, rows]))
    position = np.full(len(distinct), -1)
    position[labels[: len(table)]] = np.arange(len(table))
    return position[labels[len(table) :]]


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and each row's place among them. np.unique(axis=0) is much slower."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_first = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    labels = np.empty(len(rows), dtype=int)
    labels[order] = np.cumsum(is_first) - 1
    return ordered[is_first], labels


def _show(point: Array, digits: int = 6) -> str:
    return f"[{', '.join(f'{x:.{digits}g}' for x in point)}]"

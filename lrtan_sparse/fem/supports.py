"""The directions in which supports hold each node, and the unknowns that are left."""

from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.fem.mesh import ROUNDING
from lrtan_sparse.fem.space import Space
from lrtan_sparse.model import Array

# Facets of one boundary that meet at less than 40° stand for a curved face, and else for an edge.
_EDGE = np.tan(np.radians(40) / 2) ** 2
# Two boundaries that meet at less than 1° are one plane, with rounded coordinates.
_COPLANAR = np.tan(np.radians(1) / 2) ** 2


def normal_projectors(space: Space, name: str) -> tuple[Array, Array]:
    """A boundary's nodes, each with the projector on its normal, or on all normals at an edge."""
    dimension, nodes, tensors = space.mesh.dimension, [], []
    for shape, rows in space.facets[space.mesh.boundaries[name]]:
        corners, angles = space.nodes[rows[:, : len(shape.corners)]], np.full(rows.shape, np.pi)
        if dimension == 2:
            normals = (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
        else:  # each facet counts by its angle at the node, so their number does not matter
            normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
            ahead, behind = (np.roll(corners, k, axis=1) - corners for k in (-1, 1))
            sines = np.linalg.norm(np.cross(ahead, behind), axis=2)
            angles[:, : corners.shape[1]] = np.arctan2(sines, (ahead * behind).sum(axis=2))
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        squares = angles[..., None, None] * (normals[:, :, None] * normals[:, None])[:, None]
        nodes.append(rows.ravel())
        tensors.append(squares.reshape(-1, dimension, dimension))
    distinct, places = np.unique(np.concatenate(nodes), return_inverse=True)
    sums = np.zeros((len(distinct), dimension, dimension))
    np.add.at(sums, places, np.concatenate(tensors))
    sizes, axes = np.linalg.eigh(sums)
    return distinct, (axes * (sizes > _EDGE * sizes[:, -1:])[:, None]) @ axes.swapaxes(1, 2)


def held_directions(space: Space, sliding: list[str]) -> tuple[Array, Array, Array]:
    """The nodes of these boundaries, and the eigenvalues and vectors of their projectors' sum.

    The eigenvalues ascend, and are 0 for the directions that are left free.
    """
    dimension = space.mesh.dimension
    parts = [(np.empty(0, int), np.empty((0, dimension, dimension)))]
    parts += [normal_projectors(space, name) for name in sliding]
    nodes, projectors = map(np.concatenate, zip(*parts, strict=True))
    distinct, places = np.unique(nodes, return_inverse=True)
    sums = np.zeros((len(distinct), dimension, dimension))
    np.add.at(sums, places, projectors)
    sizes, axes = np.linalg.eigh(sums)
    return distinct, sizes * (sizes > _COPLANAR * sizes[:, -1:]), axes


def eliminated(space: Space, components: int, free: Array, sliding: list[str]) -> tuple[Array, Any]:
    """The entries among `free` that stay unknowns, and the sparse matrix from them to the field.

    A sliding node keeps the components that lie most along its face, and the others follow from
    them. So on an oblique face too, each unknown is a displacement along an axis.
    """
    size = len(space.nodes) * components
    nodes, sizes, axes = held_directions(space, sliding)
    is_kept = np.ones(size, bool)
    is_kept[nodes[:, None] * components + np.arange(components)] = False
    plain = free[is_kept[free]]
    entries: list[tuple[Array, ...]] = [(np.ones(len(plain)), plain, plain)]
    counts = (sizes == 0).sum(axis=1) * np.isin(nodes * components, free)
    for count in range(1, components):
        own, tangents = nodes[counts == count, None] * components, axes[counts == count, :, :count]
        choices = np.array(list(combinations(range(components), count)))
        # Rounded, so that a tie goes the same way on every machine.
        chosen = choices[abs(np.linalg.det(tangents[:, choices])).round(6).argmax(axis=1)]
        blocks = tangents @ np.linalg.inv(np.take_along_axis(tangents, chosen[..., None], axis=1))
        blocks = np.where(abs(blocks - blocks.round()) < ROUNDING, blocks.round(), blocks)
        is_kept[own + chosen] = True
        places = (own + np.arange(components))[..., None], (own + chosen)[:, None]
        entries.append((blocks.ravel(), *(X.ravel() for X in np.broadcast_arrays(*places))))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    kept, numbers = free[is_kept[free]], np.zeros(size, int)
    numbers[kept] = np.arange(len(kept))
    expansion = sp.csr_array((values, (rows, numbers[columns])), (size, len(kept)))
    expansion.eliminate_zeros()
    return kept, expansion


def reaction_weights(
    space: Space, fixed: list[str], sliding: list[str], name: str, motion: Array
) -> Array:
    """The weights of the nodes' forces out of balance, in one support's work on a motion.

    Fixed boundaries take all of a node's force, and share it evenly. Sliding ones take the parts
    along their normals.
    """
    fixings = {one: space.nodes_on(one) for one in fixed}
    counts = np.bincount(np.concatenate([np.empty(0, int), *fixings.values()]), None, len(motion))
    weights = np.zeros_like(motion)
    if name in fixings:
        weights[fixings[name]] = motion[fixings[name]] / counts[fixings[name], None]
        return weights
    own, projectors = normal_projectors(space, name)
    nodes, sizes, axes = held_directions(space, sliding)
    sizes, axes = (X[nodes.searchsorted(own)] for X in (sizes, axes))
    inverses = (axes / np.where(sizes, sizes, np.inf)[:, None]) @ axes.swapaxes(1, 2)
    weights[own] = (inverses @ projectors @ motion[own, :, None])[..., 0] * (counts[own, None] == 0)
    return weights

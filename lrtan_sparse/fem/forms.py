"""Integrands of bilinear forms that several PDEs share."""

from collections.abc import Callable
from typing import NamedTuple

from lrtan_sparse.model import Array


class Shape(NamedTuple):
    """One shape function of each cell, at the quadrature points."""

    value: Array  # by point
    gradient: Array  # by coordinate, cell and point; empty on facets


# An integrand, from the trial function u and the test function v.
Form = Callable[[Shape, Shape], Array]


def product(u: Shape, v: Shape) -> Array:
    return u.value * v.value


def gradient_product(u: Shape, v: Shape) -> Array:
    return (u.gradient * v.gradient).sum(axis=0)

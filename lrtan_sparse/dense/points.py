"""Interpolation points with their directions, and their blocks of the paper's 𝒜 and ℬ."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse.model import Array


@dataclass(frozen=True, eq=False)
class Point:
    """The reduced model matches U* G(value), where U is `directions`.

    For a real model, a point above the real axis stands for its conjugate too.
    """

    value: complex
    directions: Array  # orthonormal columns

    @property
    def frequency(self) -> float:
        """The one that it was chosen for."""
        return self.value.imag or self.value.real

    @property
    def rank(self) -> int:
        return self.directions.shape[1]


def in_real_form(rows: Array, value: complex, is_real: bool) -> Array:
    """Each row x of a point as the model's kind of rows: x, Re x, or Re x over −Im x."""
    if not is_real:
        return rows + 0j
    if not value.imag:
        return rows.real
    return np.stack([rows.real, -rows.imag], axis=1).reshape(-1, rows.shape[1])


def blocks(point: Point, is_real: bool) -> tuple[Array, Array]:
    """𝒜 and ℬ of one point. Its rows of 𝒞 solve 𝒜 𝒞 − 𝒞 A = ℬ C."""
    s = point.value
    block = (
        [[s]] if not is_real else [[s.real, s.imag], [-s.imag, s.real]] if s.imag else [[s.real]]
    )
    A = np.eye(point.rank)[:, None, :, None] * np.array(block)[:, None]
    return A.reshape(2 * [point.rank * len(block)]), in_real_form(
        point.directions.conj().T, s, is_real
    )


def merged(points: Iterable[Point]) -> tuple[Point, ...]:
    """One point for each value, with all its directions, in the order of their first use."""
    directions: dict[complex, list[Array]] = {}
    for point in points:
        directions.setdefault(point.value, []).append(point.directions)
    return tuple(Point(value, np.hstack(parts)) for value, parts in directions.items())


def orthonormalised(point: Point) -> Point:
    """With orthonormal directions of the same span, whose rows may differ widely in size."""
    U, order = point.directions, np.argsort(-abs(point.directions).max(axis=1))
    # Sorted rows and pivoting keep the error of each row small against that row.
    Q = la.qr(U[order], mode="economic", pivoting=True)[0]
    return Point(point.value, Q[np.argsort(order)])

"""Where the error of a model with parameters counts: a training set for the box of ranges."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parameters import Parameter, middle_of

Values = tuple[float, ...]  # one for each parameter


def first_batch(parameters: Sequence[Parameter]) -> list[Values]:
    """The middle, the corners, and values between them."""
    count = len(parameters)
    if 2**count <= tuning.MOST_CORNERS:
        places = np.array(list(product((0.0, 1.0), repeat=count)))
    else:
        places = np.r_[
            np.outer([0, 1], np.ones(count)), _even(count, 0, tuning.MOST_CORNERS).round()
        ]
    corners = [_values(parameters, place) for place in places]
    return list(dict.fromkeys([middle_of(parameters), *corners, *batch(parameters, 0)]))


def batch(parameters: Sequence[Parameter], number: int) -> list[Values]:
    """Each batch fills the gaps that the earlier ones have left.

    Every other set of values is on a linear scale, not a logarithmic one. The matrices are linear
    in the parameters, so most of their change is in the last decade of a wide range.
    """
    count = tuning.BATCH_PER_PARAMETER * len(parameters)
    places = (_even(len(parameters), number * count, count) - 1 / 2) / (1 - tuning.ON_FACES) + 1 / 2
    return [_values(parameters, place, k % 2 == 1) for k, place in enumerate(places.clip(0, 1))]


def _even(dimensions: int, first: int, count: int) -> Array:
    """Points of the unit cube from a Kronecker sequence, with the generalised golden ratio."""
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    return (1 / 2 + np.outer(np.arange(first + 1, first + count + 1), steps)) % 1


def _values(parameters: Sequence[Parameter], place: Array, is_linear: bool = False) -> Values:
    return tuple(_value(one, float(x), is_linear) for one, x in zip(parameters, place, strict=True))


def _value(parameter: Parameter, share: float, is_linear: bool) -> float:
    """On a linear scale, or else a logarithmic one. A range that ends at 0 gets a cubic one."""
    low, high = parameter.low, parameter.high
    if share in (0, 1):
        return high if share else low
    if is_linear or low * high < 0:
        return low + share * (high - low)
    if low * high == 0:
        return high * share**3 + low * (1 - share) ** 3
    return float(low * (high / low) ** share)

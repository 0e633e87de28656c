"""Where the error of a model with parameters counts: a training set in the box of their ranges."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parameters import Parameter, middle_of

Values = tuple[float, ...]  # one for each parameter

CLIMBS = 4  # from the worst values that lie apart, since a greedy loop leaves humps of like height
LEAST_RISE = 1.02  # of the error in a step, for a climb to go on with that length
FLAT = 0.9  # if no neighbour is below this share, a smooth top is within 3% of the best of them
FINEST = 4  # the spacing of the known values over the shortest step
KNOTS = 257  # of a scale that is linear between them: far more than a search takes steps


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


def local_maxima(
    parameters: Sequence[Parameter],
    known: Mapping[Values, float],
    errors_at: Callable[[Sequence[Values]], Mapping[Values, float]],
    least: float,
    enough: float,
) -> list[Values]:
    """Where an error is largest, by a compass search from the worst of the known values.

    No climb starts below the error `least`, and all end once one is above `enough`. They step
    together, so that ranks can share them.
    """
    errors, spacing, found = dict(known), len(known) ** (-1 / len(parameters)), []
    starts = _apart(parameters, [x for x in errors if errors[x] > least], errors, spacing)
    steps = dict.fromkeys(starts[:CLIMBS], spacing / 2)
    while steps:
        around = {values: _neighbours(parameters, values, step) for values, step in steps.items()}
        errors |= errors_at([x for some in around.values() for x in some if x not in errors])
        climbs, steps = steps, {}
        for values, step in climbs.items():
            best = max([values, *around[values]], key=errors.__getitem__)
            is_flat = min(errors[x] for x in around[values]) > FLAT * errors[best]
            if max(errors.values()) > enough:
                found.append(best)
            elif errors[best] > LEAST_RISE * errors[values]:
                steps[best] = step
            elif not is_flat and step > spacing / FINEST:
                steps[best] = step / 2
            else:
                found.append(best)
    return found


def _apart(
    parameters: Sequence[Parameter],
    some: Sequence[Values],
    errors: Mapping[Values, float],
    gap: float,
) -> list[Values]:
    """The worst first, and without those that lie near worse ones in the unit cube."""
    kept: dict[Values, Array] = {}
    for values in sorted(some, key=errors.__getitem__, reverse=True):
        place = _place(parameters, values)
        if all(np.linalg.norm(place - other) > gap for other in kept.values()):
            kept[values] = place
    return list(kept)


def _place(parameters: Sequence[Parameter], values: Values) -> Array:
    """In the unit cube, on scales halfway between the linear and the logarithmic one."""
    return np.array([np.interp(x, *_scale(one)) for one, x in zip(parameters, values, strict=True)])


def _neighbours(parameters: Sequence[Parameter], values: Values, step: float) -> list[Values]:
    """A step to either side in the unit cube for each parameter, or to the end of its range."""
    found = []
    for k, place in enumerate(_place(parameters, values)):
        for x in np.interp([place - step, place + step], *_scale(parameters[k])[::-1]).tolist():
            found.append((*values[:k], x, *values[k + 1 :]))
    return [one for one in found if one != values]


@cache
def _scale(parameter: Parameter) -> tuple[Array, Array]:
    """Ascending values, and their places from 0 to 1."""
    shares = np.linspace(0, 1, KNOTS)
    values = np.array([_value(parameter, share, False) for share in shares.tolist()])
    return values, (shares + (values - parameter.low) / (parameter.high - parameter.low)) / 2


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

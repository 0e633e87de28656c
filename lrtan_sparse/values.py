"""A result with parameters, at values that the user gives."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.parameters import Parameter, named, stated
from lrtan_sparse.record import Record
from lrtan_sparse.schema import quoted, suggestion


def fields_at(record: Record, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that change."""
    if (small := record._parametric) is None:
        raise InputError(
            "This model has no parameters. They are stated in the large Model. "
            "A result of `at` has none left, so call `at` on the original."
        )
    for name in given.keys() - record.parameters.keys():
        raise InputError(f"There is no parameter '{name}'. {suggestion(name, record.parameters)}")
    values = [_number(one, given.get(one.name, one.middle)) for one in small.parameters]
    outside = [
        f"{one.name} = {x:g} is outside its range [{one.low:g}, {one.high:g}], where the errors "
        "are not known."
        for one, x in zip(small.parameters, values, strict=True)
        if not one.low <= x <= one.high
    ]
    for text in outside:
        warnings.warn(text, stacklevel=3)
    place = stated(named(small.parameters, values))
    try:
        model = small.state_space(values)
    except np.linalg.LinAlgError:
        raise InputError(f"At {place} the reduced model's E or M is singular.") from None
    poles = np.zeros(0, complex) if small.is_definite and not outside else model.poles
    unknown = {"converged": False, "relative_h2_error": math.inf, "worst_channels": {}}
    return {
        **(unknown | {"channel_errors": None, "valid_up_to": 0.0} if outside else {}),
        "A": model.A,
        "B": model.B,
        "C": model.C.copy(),
        "D": small.first_order.D + (0 if model.D is None else model.D),
        "unstable_poles": np.sort(poles[poles.real >= 0])[::-1],
        "passive": None if outside else record.passive or None,
        "notes": (*record.notes, f"This is the model at {place}.", *outside),
        "parameter_errors": (),
        "_parametric": None,
        "_structured": small.at(values),
        "_large": None,
    }


def _number(parameter: Parameter, value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{parameter.name} must be a finite number, but is {quoted(value)}.")
    return float(value)

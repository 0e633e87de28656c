"""The largest error between the values of a training set, and the solves that confirm it."""

from itertools import product

import numpy as np
import pytest
import scipy.linalg as la

from lrtan_sparse import reduce
from lrtan_sparse.domain import first_batch, local_maxima
from lrtan_sparse.parameters import Parameter
from tests import judge
from tests.parameter_cases import cooled_plate

OMEGA = np.r_[0, np.geomspace(0.1, 1e6, 60)]


@pytest.mark.parametrize("top", [(30.0, 0.3), (1.5e3, -1.0), (1e4, 1.4)], ids=str)
def test_a_climb_finds_a_hump_inside_or_on_a_face(top):
    parameters = Parameter("film", 1, 1e4), Parameter("filler", -1, 2)

    def heights(some):
        gaps = {x: np.hypot(np.log10(x[0] / top[0]) / 2, x[1] - top[1]) for x in some}
        return {x: np.exp(-(gap**2)) for x, gap in gaps.items()}

    known = heights(first_batch(parameters)[:7])
    found = heights(local_maxima(parameters, known, heights, 0.0, np.inf))
    assert max(known.values()) < 0.95 < max(found.values())


def modal_response(model, values, omega):
    A = model.A + sum(x * model.parameters[name]["A"] for name, x in values.items())
    rates, X = la.eigh(-A.toarray(), model.E.toarray())
    return (model.C @ X / (1j * omega[:, None, None] + rates)) @ (X.T @ model.B)


@pytest.mark.parametrize(("inputs", "outputs", "method"), [(1, 3, "direct"), (3, 2, "iterative")])
def test_the_figure_is_the_largest_error_on_a_fine_grid(inputs, outputs, method):
    model = cooled_plate(inputs, outputs)
    rom = reduce(model, tolerance=3e-3, norm="peak", method=method, engine="scipy")
    scale, errors = np.r_[np.geomspace(1, 1e3, 7), np.linspace(2e3, 1e4, 4)], []
    for a, b in product(scale, scale):
        true = modal_response(model, {"a": a, "b": b}, OMEGA)
        errors.append(judge.errors_of(true, rom.at(a=a, b=b).evaluate(1j * OMEGA))[0])
    assert 0.8 * rom.channel_error <= max(errors) <= rom.channel_error <= 3e-3
    for check in rom.checks:
        omega = np.array([check.frequency])
        miss = modal_response(model, {"a": 100, "b": 100}, omega) - rom.evaluate(1j * omega)
        assert check.error == pytest.approx(la.norm(miss[0], 2), 1e-2)

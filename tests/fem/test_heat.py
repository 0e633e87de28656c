"""The slab against closed forms. It has length 2, k = 3, ρc = 35, and h = 4 at its cold end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

# A 2D model is one metre thick.
AREA = {2: 0.5, 3: 0.125}
both_dimensions = pytest.mark.parametrize("dimension", [2, 3])


def response(model, s=0.0):
    pencil = (s * model.E - model.A).tocsc()
    return model.C @ splu(pencil).solve(model.B.astype(pencil.dtype))


@both_dimensions
@pytest.mark.parametrize("elements", [{}, {"degree": 2}, {"refine": 1}])
def test_a_linear_profile_is_exact_at_every_kind_of_output(build, slab, dimension, elements):
    outputs = {
        "face": {"boundary": "hot"},
        "inside": {"point": [0.7, 0.13, 0.21][:dimension]},
        "corner": {"point": [2, 0.5, 0.25][:dimension]},
        "half": {"region": "right"},
        "cut": {"boundary": "middle"},
    }
    x = np.array([0, 0.7, 2, 1.5, 1])
    exact = ((2 - x) / 3 + 1 / 4) / AREA[dimension]
    model = build(slab(dimension), outputs=outputs, **elements)
    assert_allclose(response(model)[:, 0], exact, rtol=1e-13)


@both_dimensions
def test_resistances_in_series_add(build, slab, material, dimension):
    materials = {"right": material | {"conductivity": 0.2}, "left": material}
    model = build(slab(dimension), materials=materials)
    assert_allclose(response(model), (1 / 3 + 1 / 0.2 + 1 / 4) / AREA[dimension], rtol=1e-12)


@both_dimensions
@pytest.mark.parametrize(("name", "length"), [("cold", 2), ("middle", 1)])
def test_a_fixed_boundary_loses_its_unknowns(build, slab, dimension, name, length):
    part = slab(dimension)
    model = build(part, boundaries={name: {"fixed": True}})
    assert model.order == np.count_nonzero(part.points[:, 0] != length)
    assert_allclose(response(model), length / 3 / AREA[dimension], rtol=1e-13)


@both_dimensions
def test_a_point_source_obeys_reciprocity(build, slab, dimension):
    inputs = {"spot": {"point": [0.7, 0.13, 0.21][:dimension]}, "face": {"boundary": "hot"}}
    exact = (np.array([[1.3, 2]]) / 3 + 1 / 4) / AREA[dimension]
    assert_allclose(response(build(slab(dimension), inputs=inputs)), exact, rtol=1e-13)


@both_dimensions
@pytest.mark.parametrize("cold", [{"convection": 4}, {"fixed": True}])
def test_the_frequency_response_converges_at_second_order(build, slab, dimension, cold):
    s = 0.2j
    m = np.sqrt(s * 35 / 3)
    # A transmission line of impedance 1/(km), ended by the resistance 1/h.
    line, end, t = 1 / (3 * m), 1 / cold.get("convection", np.inf), np.tanh(2 * m)
    exact = line * (end + line * t) / (line + end * t) / AREA[dimension]

    errors = []
    for layers in (32, 64):
        part = slab(dimension, layers)
        # The cells keep their shape if the cross-section shrinks with them.
        part.points[:, 1:] *= 4 / layers
        model = build(part, boundaries={"cold": cold})
        errors.append(abs(response(model, s).item() * (4 / layers) ** (dimension - 1) / exact - 1))
    assert errors[1] < abs(m * 2 / 64) ** 2 / 12
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.01)


@both_dimensions
@pytest.mark.parametrize("cold", [{"convection": 4}, {"fixed": True}])
def test_quadratic_elements_converge_at_fourth_order(build, slab, dimension, cold):
    s = 0.2j
    m = np.sqrt(s * 35 / 3)
    line, end, t = 1 / (3 * m), 1 / cold.get("convection", np.inf), np.tanh(2 * m)
    exact = line * (end + line * t) / (line + end * t) / AREA[dimension]

    errors = []
    for layers in (16, 32):
        model = build(slab(dimension, layers, 4 / layers), boundaries={"cold": cold}, degree=2)
        errors.append(abs(response(model, s).item() * (4 / layers) ** (dimension - 1) / exact - 1))
    assert errors[1] < abs(m * 2 / 32) ** 4 / 720
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.05)


@both_dimensions
def test_an_insulated_body_integrates_its_power(build, slab, dimension):
    everywhere = {"all": {"region": "slab"}}
    model = build(slab(dimension), boundaries=None, outputs=everywhere)
    assert_allclose(response(model, 0.5), 1 / (0.5 * 35 * 2 * AREA[dimension]), rtol=1e-13)


def test_convection_needs_an_outer_boundary(refusal, slab):
    message = refusal(slab(), boundaries={"middle": {"convection": 4}})
    assert message.startswith("boundaries.middle: 2 of its 2 facets lie between two cells")

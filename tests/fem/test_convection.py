"""A flow along the slab, which has length 2, k = 3 and ρc = 35."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve


@pytest.fixture
def flow(material):
    def make(*velocity):
        moving = material | {"velocity": velocity}
        return {"physics": "convection-diffusion", "materials": {"slab": moving}}

    return make


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_convected_profile_converges_at_the_elements_rate(build, slab, flow, dimension, degree):
    # ρc w T' = k T'' + 1 with T = 0 at both ends. Gauss points of the fine layers give the L2 norm.
    points, weights = np.polynomial.legendre.leggauss(4)
    speed, x = 0.2, ((np.arange(32)[:, None] + (1 + points) / 2) / 16).ravel()
    drift = 35 * speed / 3
    profile = (x - 2 * np.expm1(drift * x) / np.expm1(2 * drift)) / (35 * speed)
    mean = (1 - 1 / drift + 2 / np.expm1(2 * drift)) / (35 * speed)

    errors = []
    for layers in (16, 32):
        shrink = 2 / layers
        across = [0.13 * shrink, 0.21 * shrink][: dimension - 1]
        model = build(
            slab(dimension, layers, shrink),
            **flow(*[speed, 0, 0][:dimension]),
            degree=degree,
            boundaries={"hot": {"fixed": True}, "cold": {"fixed": True}},
            inputs={"source": {"region": "slab"}},
            outputs={"mean": {"region": "slab"}} | {f"at {p}": {"point": [p, *across]} for p in x},
        )
        volume = shrink if dimension == 2 else shrink**2 / 4
        y = model.C @ spsolve(-model.A, model.B) * volume
        errors.append([abs(y[0] - mean), np.sqrt(np.tile(weights, 32) @ (y[1:] - profile) ** 2)])
    rates = np.log2(np.divide(*errors))
    assert_allclose(rates, [2 * degree, degree + 1], atol=0.05)


def test_the_flow_carries_every_watt_downstream(build, slab, flow):
    # Tested with the constant function: ρc w·area (T_out - T_in) + h·area T_in = power.
    model = build(
        slab(3),
        **flow(0.1, 0, 0),
        boundaries={"hot": {"convection": 35 * 0.1}},
        inputs={"spot": {"point": [0.7, 0.13, 0.21]}},
        outputs={"outlet": {"boundary": "cold"}},
    )
    assert_allclose(model.C @ spsolve(-model.A, model.B), 1 / (35 * 0.1 * 0.125), rtol=1e-13)


def test_a_cell_peclet_number_above_one_brings_a_warning(build, slab, flow, caplog):
    build(slab(), **flow(0.48, 0), refine=1)
    assert not caplog.messages
    build(slab(), **flow(0.48, 0))
    [message] = caplog.messages
    assert message.startswith("The cell Péclet number reaches 1.4 in 'slab'")  # 35·0.48·0.5 / 6


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_flow_into_a_solid_brings_a_warning(build, slab, material, caplog, dimension):
    def halves(*velocity):
        materials = {"left": material | {"velocity": velocity[:dimension]}, "right": material}
        return {"physics": "convection-diffusion", "materials": materials}

    build(slab(dimension), **halves(0, 0.1, 0.1))
    assert not caplog.messages
    build(slab(dimension), **halves(0.1, 0, 0))
    [message] = caplog.messages
    assert message.startswith(f"The flow starts or ends on {2 * (dimension - 1)} facets")


def test_a_velocity_of_the_wrong_length(refusal, slab, flow):
    assert refusal(slab(), **flow(1, 0, 0)).startswith("materials.slab.velocity: it needs 2")

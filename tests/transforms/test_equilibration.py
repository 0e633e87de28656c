"""The units of the states and of the equations do not matter."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lrtan_sparse import Model, reduce
from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.parallel.distribute import local_model_of
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.scipy_engine import ScipyEngine
from lrtan_sparse.transforms.equilibration import Equilibration
from tests.judge import channel_errors, dense, exact_response
from tests.models import heat, oscillators, random_model
from tests.parts import blade_model, wall
from tests.structures import chain, index_one, stokes

MODELS = {
    "wall": wall,
    "convection": lambda: heat(9, 2, wind=15),
    "dense": lambda: random_model(0, 25, mass=True),
    "oscillators": lambda: oscillators(15, damping=0.02),
    "index 1": lambda: index_one()[0],
    "flow": lambda: stokes()[0],
    "structure": chain,
}


def rescaled(model, seed, decades=10, symmetric=False):
    """The same response in other units, and the factors that the unknowns were divided by."""
    size = model.B.shape[0]
    left, right = 10 ** np.random.default_rng(seed).uniform(-decades, decades, (2, size))
    left = right if symmetric else left

    def square(X):
        return (
            sp.diags_array(left) @ (sp.eye_array(size) if X is None else X) @ sp.diags_array(right)
        )

    ports = left[:, None] * dense(model.B), dense(model.C) * right, model.D
    if model.K is None:
        return Model(square(model.A), *ports, square(model.E)), right
    law = model.damping._asdict()
    return Model.second_order(square(model.M), square(model.K), *ports, damping=law), right


@pytest.mark.parametrize("gramian", ["auto", "adi"])
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), symmetric=st.booleans())
def test_scalings_change_no_error(name, gramian, seed, symmetric):
    model = MODELS[name]()
    plain, scaled = (
        reduce(one, order=8, gramian=gramian, engine="scipy")
        for one in (model, rescaled(model, seed, symmetric=symmetric)[0])
    )
    for error in "relative_h2_error", "channel_error", "steady_state_error":
        assert getattr(scaled, error) == pytest.approx(getattr(plain, error), rel=0.05, abs=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_a_scaled_model_meets_the_tolerance(engine, name):
    model = MODELS[name]()
    rom = reduce(rescaled(model, 1)[0], tolerance=1e-4, engine=engine)
    assert rom.converged
    assert channel_errors(model, rom)[0] <= 1e-4


def test_the_basis_is_in_the_given_units(tmp_path):
    model, right = rescaled(plain := blade_model({"stiffness": 1e-5}), 2, symmetric=True)
    for _ in range(2):
        rom = reduce(model, tolerance=1e-5, basis=True, checkpoint=tmp_path)
        states = np.linalg.solve(50j * np.eye(rom.order) - rom.A, rom.B)
        shape = right[:, None] * rom.basis @ states
        assert_allclose(plain.C @ shape, exact_response(plain, [50.0])[0], rtol=1e-3)
    assert rom.resumed


def equilibrated(model):
    step = Equilibration(ScipyEngine(), Ranks(), Checkpoint())
    return step.apply(local_model_of(model, Ranks())).stiffness.toarray()


@pytest.mark.parametrize("unit", [2.0**-540, 2.0**540])
@pytest.mark.parametrize("mass", [0, 1])
def test_the_scaling_is_the_same_for_entries_near_the_ends_of_the_range(unit, mass):
    model = rescaled(MODELS["convection"](), 3)[0]
    extreme = Model(unit * model.A, model.B, model.C, E=unit**mass * model.E)
    assert_allclose(equilibrated(extreme), equilibrated(model))


def test_entries_from_both_ends_of_the_range_are_brought_together():
    sizes = np.diag([1e-165, 1.0, 1e165])
    diagonal = equilibrated(Model(-sizes, np.ones(3), np.ones(3), E=sizes)).diagonal()
    assert abs(np.log2(-diagonal)).max() < 3

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, Model, reduce
from tests.models import first_order, interpolation_misfit, normal, opened, true_error
from tests.structures import chain

GYROSCOPIC = 2 * sp.eye_array(40) + 3 * (sp.eye_array(40, k=3) - sp.eye_array(40, k=-3))
MODELS = {
    "rayleigh": chain(),
    "velocities": chain(Cv=np.eye(40)[[7]]),
    "both outputs": chain(C=np.eye(40)[[7, 9]], Cv=0.1 * np.eye(40)[[20, 9]]),
    "gyroscopic": chain(damping=GYROSCOPIC),
    "complex": chain(damping=(2 + 1j) * sp.eye_array(40)),
}


@pytest.mark.parametrize("name", ["rayleigh", "gyroscopic", "complex"])
@pytest.mark.parametrize("dual", [False, True])
def test_solves_agree_with_the_first_order_pencil(name, dual, engine):
    usual, order = first_order(MODELS[name]), np.arange(80).reshape(2, -1).T.ravel()
    X = normal(np.random.default_rng(0), (80, 2))
    with opened(MODELS[name], engine, dual=dual, shift=0.5) as system:
        assert system.pencil.solves_symmetric == (name != "gyroscopic")
        for s in 0j, 3 + 0j, 20j:
            K = ((s + 0.5) * usual.E - usual.A).toarray()[np.ix_(order, order)]
            for transposed in False, True:
                expected = la.solve(K.T if transposed != dual else K, X)
                V = system.solver.solve(s, X, transposed)
                assert_allclose(V, expected, atol=1e-11 * abs(expected).max())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("gramian", ["adi", "dense"])
def test_a_structure_is_reduced_with_factors_of_its_own_size(name, gramian, engine, monkeypatch):
    with opened(MODELS[name], engine) as system:
        kind, sizes = type(system.pencil.engine), set()
    make = kind.factorization
    monkeypatch.setattr(
        kind, "factorization", lambda *given: sizes.add(given[1].size) or make(*given)
    )
    rom = reduce(MODELS[name], tolerance=1e-4, gramian=gramian, engine=engine)
    assert sizes == {40}
    assert rom.stable
    assert true_error(MODELS[name], rom) <= 1e-4
    assert interpolation_misfit(MODELS[name], rom) < 1e-9


def test_a_floating_structure_keeps_its_double_pole_at_zero():
    model = chain()
    K = model.K - sp.diags_array(model.K.sum(axis=1))
    floating = Model.second_order(model.M, K, model.B, model.C, damping={"stiffness": 0.01})
    assert reduce(floating, 10).unstable_poles.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M": np.eye(3)}, "M is 3 by 3, but K is 2 by 2"),
        ({"damping": np.eye(3)}, "damping is 3 by 3"),
        ({"damping": {"alpha": 1}}, "keys 'mass' and 'stiffness'"),
        ({"damping": {"mass": -1}}, "from 0 on"),
        ({"C": None}, "Cv for velocity"),
        ({"Cv": np.ones((2, 2))}, "Cv has 2 rows, but C has 1"),
    ],
)
def test_bad_matrices_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        Model.second_order(**{"M": np.eye(2), "K": np.eye(2), "B": [1, 0], "C": [0, 1]} | changes)


def test_iterative_solves_are_refused_for_the_first_order_form_of_a_structure():
    with pytest.raises(InputError, match=r"solved directly, since .* first-order form"):
        reduce(chain(), 4, method="iterative", gramian="adi")

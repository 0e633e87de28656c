"""The test of passivity against systems whose answer is known by construction."""

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st

from lrtan_sparse import Model, ReducedModel, reduce
from lrtan_sparse.dense.passivity import active_frequency
from lrtan_sparse.dense.statespace import StateSpace
from tests.models import heat, normal
from tests.parts import blade_model, wall
from tests.structures import chain


def system(A, B, C, D=0.0):
    return StateSpace(*(np.atleast_2d(1.0 * np.array(M)) for M in (A, B, C)), D=np.atleast_2d(D))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 4), st.booleans())
def test_a_port_hamiltonian_system_is_passive_in_any_states_and_units(seed, n, ports, is_complex):
    rng = np.random.default_rng(seed)
    J, R = normal(rng, (n, n), is_complex), normal(rng, (n, rng.integers(n + 1)), is_complex)
    A = (J - J.conj().T - R @ R.conj().T) * 10.0 ** rng.integers(-6, 10)
    B = normal(rng, (n, ports), is_complex) * 10.0 ** rng.integers(-5, 5, ports)
    T = la.qr(normal(rng, (n, n)))[0] * rng.uniform(1, 5, n)
    assert active_frequency(StateSpace(la.solve(T, A @ T), la.solve(T, B), B.conj().T @ T)) is None


@pytest.mark.parametrize("depth", [1e-6, -1e-6])
def test_a_shallow_dip_far_from_any_pole_is_found(depth):
    """Re R(jω) is ((ω² − 30)² − depth·k)/|den|² with real poles, so no sample of them shows it."""
    poles = np.array([1.0, 40.0])
    top = (poles**2 + 30) ** 2 - depth * 900  # the numerator at ω² = −pole²
    residues = top / (poles[::-1] ** 2 - poles**2) / poles
    found = active_frequency(system(-np.diag(poles), [[1], [1]], residues, 1.0))
    assert found == (pytest.approx(np.sqrt(30), rel=1e-3) if depth > 0 else None)


@pytest.mark.parametrize(
    ("model", "is_passive"),
    [
        (system(0, 1, 2), True),
        (system(0, 1, -2, 5), False),
        (system([[0, 1], [0, 0]], [[0], [1]], [1, 1]), False),
        (system([[0, 3], [-3, 0]], [[0], [1]], [0, 1]), True),
        (system([[0, 3], [-3, 0]], [[0], [1]], [0, -1], 1), False),
        (system(np.diag([-1, -1e6]), [[1], [1]], [1, -1]), False),  # a lag that ends at −180°
        (system(-np.eye(2), np.eye(2), [[1, 1e-4], [0, 1]]), False),  # C B is not symmetric
    ],
)
def test_closed_forms(model, is_passive):
    assert (
        active_frequency(StateSpace(model.A, model.B, model.C, D=model.D)) is None
    ) == is_passive


def is_positive_real(rom):
    values = rom.evaluate(1j * np.geomspace(1e-5, 1e14, 4000))
    least = np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1))[:, 0]
    return bool((least >= -1e-7 * abs(values).max(axis=(1, 2))).all())


def test_a_result_says_whether_it_is_passive(tmp_path):
    part, verdicts = wall(), set()
    one, two = part.B[:, :1], np.eye(60)[:, [0, 40]]
    for B, order in (one, 1), (two, 3), (two, 6):
        rom = reduce(Model(part.A, B, B.T, E=part.E), order, gramian="dense", engine="scipy")
        assert rom.passive == is_positive_real(rom)
        assert any("keep_structure" in note for note in rom.notes) != rom.passive
        rom.save(tmp_path, report=False)
        assert ReducedModel.load(tmp_path).passive is rom.passive
        verdicts.add(rom.passive)
    assert verdicts == {True, False}


def test_a_passive_model_is_known_by_its_response_too():
    rod = heat(20)
    E, B = rod.E.toarray(), np.eye(rod.order)[:, [3]]
    hidden = Model(la.solve(E, rod.A.toarray()), la.solve(E, B), B.T)
    assert reduce(hidden, tolerance=1e-6, engine="scipy").passive is True


def test_the_question_needs_ports_that_carry_power():
    damping = {"mass": 2.0, "stiffness": 1e-5}
    for model in wall(), chain(), blade_model(damping):
        assert reduce(model, 6, engine="scipy").passive is None
    assert reduce(blade_model(damping, output="Cv"), 6, engine="scipy").passive is not None

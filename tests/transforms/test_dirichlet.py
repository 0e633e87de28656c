import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse import Model, reduce
from lrtan_sparse.parallel.distribute import local_model_of
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.transforms.dirichlet import Dirichlet
from tests.models import changed, response, true_error
from tests.structures import chain, direct_response, with_dirichlet_rows

POINTS = [0, 10j, 1e3j]


@pytest.mark.parametrize("gramian", ["adi", "dense"])
@pytest.mark.parametrize(
    "how",
    [("penalty",)]
    + [
        (way, sign, both)
        for way in ("zero in E", "one in E")
        for sign in (-1, 1)
        for both in (0, 1)
    ],
    ids=str,
)
def test_rows_left_in_give_the_model_without_them(how, gramian, engine):
    model, removed = with_dirichlet_rows(*how)
    rom, expected = (reduce(m, 10, gramian=gramian, engine=engine) for m in (model, removed))
    assert rom.stable
    assert_allclose(response(rom, POINTS), response(expected, POINTS), rtol=1e-9)


def test_a_penalty_that_only_the_mass_couples_is_removed():
    model = chain(damping={"stiffness": 0.01})
    M, K = model.M.toarray(), model.K.toarray()
    K[0] = K[:, 0] = 0
    K[0, 0] = 1e36
    left_in = Model.second_order(M, K, model.B, model.C, damping={"stiffness": 0.01})
    removed = Model.second_order(
        M[1:, 1:], K[1:, 1:], model.B[1:], model.C[:, 1:], damping={"stiffness": 0.01}
    )
    rom, expected = (reduce(m, 10, engine="scipy") for m in (left_in, removed))
    assert_allclose(response(rom, POINTS), response(expected, POINTS), rtol=1e-9)


@pytest.mark.parametrize("mass", [0, 1])
def test_unit_rows_in_a_structure_are_no_undamped_mode(mass):
    model = chain(damping={"stiffness": 0.01})
    M, K = model.M.toarray(), model.K.toarray()
    M[0] = K[0] = 0
    M[0, 0], K[0, 0] = mass, 1
    left_in = Model.second_order(M, K, model.B, model.C, damping={"stiffness": 0.01})
    removed = Model.second_order(
        M[1:, 1:], K[1:, 1:], model.B[1:], model.C[:, 1:], damping={"stiffness": 0.01}
    )
    assert true_error(removed, reduce(left_in, tolerance=1e-6)) <= 1e-6


def test_a_row_that_an_input_drives_is_a_prescribed_value():
    model, _ = with_dirichlet_rows("zero in E")
    driven = changed(model, B=model.B + np.eye(model.order)[:, [3, 11]])
    rom = reduce(driven, tolerance=1e-8)
    assert_allclose(response(rom, POINTS), direct_response(driven, POINTS), rtol=1e-5)


@pytest.mark.parametrize("through", ["B", "C", "column"])
def test_a_state_that_is_only_fast_is_kept(through):
    A, B, C = np.array([[-1.0, 0.1], [1, -1e9]]), np.ones(2), np.ones(2)
    if through == "column":
        A[0, 1] = 5e8
    else:
        {"B": B, "C": C}[through][1] = 1e9
    model = Model(A, B, C)
    assert_allclose(response(reduce(model, 2), [0]), direct_response(model, [0]), rtol=1e-5)


ROD = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
BAND = {"gramian": "band", "band": (0.01, 1)}


@pytest.mark.parametrize("penalty", [1e12, 1e30])
@pytest.mark.parametrize("settings", [{}, BAND], ids=["everywhere", "band"])
@pytest.mark.parametrize("role", ["prescribed", "reaction", "loaded"])
def test_a_penalty_that_an_input_or_output_touches(role, settings, penalty):
    K, pick = ROD + penalty * np.diag(np.eye(20)[0]), np.eye(20)
    B, C = pick[:, [7, 9]], pick[[12]]
    free_B, free_C = B[1:].copy(), C[:, 1:]
    if role == "reaction":
        C, free_C = penalty * pick[[0]], pick[[1], 1:]
    else:
        B[:, 0] = pick[0] * (penalty if role == "prescribed" else 1)
        free_B[:, 0] = pick[1, 1:] * (role == "prescribed")
    rom, s = reduce(Model(-K, B, C), tolerance=1e-6, **settings), [0.02j, 0.1j]
    expected = response(Model(-ROD[1:, 1:], free_B, free_C), s)
    assert_allclose(response(rom, s), expected, atol=1e-4 * abs(expected).max())


def test_rayleigh_damping_of_a_penalty_does_not_hide_it():
    K, B, damping = ROD + 1e20 * np.diag(np.eye(20)[0]), np.ones(20), {"stiffness": 0.5}
    rom = reduce(Model.second_order(np.eye(20), K, B, B, damping=damping), tolerance=1e-5)
    free = Model.second_order(np.eye(19), ROD[1:, 1:], B[1:], B[1:], damping=damping)
    assert true_error(free, rom) <= 1e-5


@pytest.mark.parametrize("gain", [1, 50, 5000])
@pytest.mark.parametrize("rate", [2e8, 1e12])
def test_what_a_fast_state_adds_to_the_response_is_kept_or_counted(gain, rate):
    A = np.eye(30, k=1) + np.eye(30, k=-1) - 2 * np.eye(30)
    A[0, 0] = -rate
    B = gain * np.eye(30)[:, [0]] + np.eye(30)[:, [10]]
    rom = reduce(model := Model(A, B, B.T), tolerance=1e-3)
    assert rom.converged
    assert true_error(model, rom) <= 1.1 * rom.relative_h2_error


def penalised_rod(role, second_order, stiffness=1.0, mass=1.0, load=1.0, gain=1.0):
    """The rod in these units, after Dirichlet's step. Its first unknown has this role."""
    K, M, B, C = ROD.copy(), np.eye(20), np.ones(20), np.ones(20)
    K[0, 0] = 2e8 if role == "fast" else 1e20
    if role == "fast":
        B[0] = C[0] = 50
    elif role != "fixed":
        {"prescribed": B, "reaction": C, "other units": M[0, :1]}[role][0] = 1e20
    K, M, B, C = stiffness * K, mass * M, load * B, gain * C
    if second_order:
        model = Model.second_order(M, K, B, C, damping=np.sqrt(stiffness) * np.sqrt(mass) * ROD)
    else:
        model = Model(-K, B, C, E=M)
    return Dirichlet(Ranks()).apply(local_model_of(model, Ranks()))


@pytest.mark.parametrize("unit", [1e-165, 1e-150, 1e150, 1e165])
@pytest.mark.parametrize(
    "powers", [(1, 1, 1, 0), (1, 1, 0, 1), (1, 1, 1, 1), (1, 0, 1, 0), (0, 1, 0, 0), (1, -1, 0, 0)]
)
@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("role", ["fixed", "prescribed", "reaction", "fast", "other units"])
def test_penalties_are_judged_alike_in_any_units(role, second_order, powers, unit):
    stiffness, mass, load, gain = units = unit ** np.array(powers)
    plain, scaled = penalised_rod(role, second_order), penalised_rod(role, second_order, *units)
    assert np.array_equal(scaled.states, plain.states)
    assert_allclose(scaled.stiffness.data / stiffness, plain.stiffness.data)
    static = load / stiffness * gain
    root_of_rate = (stiffness**0.5 / mass**0.5) ** (0.5 if second_order else 1)
    assert_allclose(scaled.omitted.gain / static, plain.omitted.gain)
    assert_allclose(scaled.omitted.h2_norm / static / root_of_rate, plain.omitted.h2_norm)

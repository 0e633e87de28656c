"""Systems with a diagonal A, against dense algebra and closed forms."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

from lrtan_sparse import reduce
from lrtan_sparse.dense.cauchy import ModalSum
from lrtan_sparse.dense.diagonal import is_diagonal
from lrtan_sparse.dense.hinf import highest
from lrtan_sparse.dense.lyapunov import hammarling, sylvester
from lrtan_sparse.dense.passivity import active_frequency
from lrtan_sparse.dense.points import Point
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.reductors.interpolant import PassiveInterpolant
from tests.models import first_order, normal, true_error
from tests.structures import chain


def modes(seed, n, outputs, inputs, is_complex=False, decades=3):
    """Without `outputs`, C is Bᵀ."""
    generator = np.random.default_rng(seed)
    poles = -np.geomspace(1, 10.0**decades, n)
    poles = poles * np.exp(1j * generator.uniform(-1, 1, n)) if is_complex else poles
    B = normal(generator, (n, inputs), is_complex) * abs(poles[:, None]) ** 0.25
    C = normal(generator, (outputs, n), is_complex) if outputs else B.T.copy()
    return StateSpace(np.diag(poles), B, C, in_schur_form=True)


@pytest.mark.parametrize("order", ["C", "F"])
def test_any_entry_off_the_diagonal_is_seen(order):
    for place in np.ndindex(4, 4):
        A = np.eye(5, order=order)
        A[place] = 2
        assert is_diagonal(A) == is_diagonal(A[:4, :4]) == (place[0] == place[1])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("ports", [(9, 4), (4, 9), (0, 9)])
@pytest.mark.parametrize("count", [0, 2, 30])
def test_the_response_at_few_and_at_many_points(count, ports, is_complex):
    model, s = modes(0, 12, *ports, is_complex), 1j * np.geomspace(0.1, 1e4, count)
    expected = model.C @ np.linalg.solve(s[:, None, None] * np.eye(12) - model.A, model.B[None])
    assert_allclose(model.response(s), expected, atol=1e-13)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_matrix_equations(is_complex):
    model = modes(1, 15, 6, 3, is_complex)
    A, B = model.A, model.B * (np.arange(15) % 4 > 0)[:, None]  # some modes are not driven
    Z, S, Bs = hammarling(A, B)
    assert_allclose(Z @ Z.conj().T, la.solve_continuous_lyapunov(A, -B @ B.conj().T), atol=1e-13)
    assert_allclose(A @ Z, Z @ S, atol=1e-11)
    assert_allclose(Z @ Bs, B, atol=1e-12)
    assert_allclose(S + S.conj().T, -Bs @ Bs.conj().T, atol=1e-11)
    assert_allclose(sylvester(A[:6, :6], A, model.C), la.solve_sylvester(A[:6, :6], A, model.C))


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_trace_formula_is_right_or_declines(is_complex):
    model = modes(2, 20, 3, 2, is_complex, decades=8)
    gramian = la.solve_continuous_lyapunov(model.A, -model.B @ model.B.conj().T)
    norm = np.sqrt(np.trace(model.C @ gramian @ model.C.conj().T).real)
    changes = 10.0 ** -np.arange(13)
    found = [
        ModalSum(model).distance(StateSpace(model.A, model.B, (1 + change) * model.C))
        for change in changes
    ]
    assert None not in found[:5]
    assert found[8:] == [None] * 5
    for change, distance in zip(changes, found, strict=True):
        assert distance is None or distance == pytest.approx(change * norm, rel=1e-5)


def test_the_highest_gain_need_not_have_the_largest_entries():
    assert highest(np.array([np.eye(4), np.diag([1.5, 0, 0, 0]), 0.1 * np.eye(4)])) == 1


def test_a_faint_slow_mode_of_the_wrong_sign_makes_a_symmetric_model_active():
    A, B = np.diag([-1e-24, -1.0]), np.array([[1e-11], [1.0]])
    assert active_frequency(StateSpace(A, B, 3 * B.T)) is None
    assert active_frequency(StateSpace(A, B, B.T * [-1, 1])) is not None
    assert active_frequency(StateSpace(A, B, B.T, D=-1e-3 * np.eye(1))) is not None


def test_passive_interpolants_keep_both_ends_of_a_stiff_spectrum():
    model = modes(3, 24, 0, 2, decades=12)
    points = [Point(complex(s), np.eye(2)) for s in np.geomspace(1, 1e12, 12)]
    fit = PassiveInterpolant.through(model, points)
    assert_allclose(np.sort(fit.model.poles.real), np.sort(model.poles.real), rtol=1e-9)
    s = np.array([point.value for point in points[:3]])
    assert_allclose(fit.models()(6).response(s), model.response(s), rtol=1e-9)


def test_a_structure_s_modal_form_is_not_taken_for_a_diagonal_one():
    model = chain(6)
    rom = reduce(model, tolerance=0.05, norm="h2", keep_structure=True)
    assert true_error(first_order(model), rom) == pytest.approx(rom.relative_h2_error, abs=1e-6)
    assert rom.relative_h2_error <= 0.05

import numpy as np
import pytest
import scipy.linalg as la

from lrtan_sparse import InputError, Model, reduce
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.distribute import local_model_of
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.shifted import ShiftedSolver
from lrtan_sparse.solvers.sign import poles_of_wrong_sign
from tests.models import changed, heat, normal
from tests.structures import chain, stokes


def count(model):
    local = local_model_of(model, Ranks())
    return poles_of_wrong_sign(local, Layout.of(Ranks(), len(local.states)))


def reversed_chain():
    right = chain(200)
    return Model.second_order(right.M, -right.K, right.B, right.C, damping=right.M)


@pytest.mark.parametrize(
    ("model", "name"),
    [(changed(m, A=-m.A), "A") for m in (heat(60, 2), heat(60, 2, wind=40))]
    + [(reversed_chain(), "K")],
)
def test_a_wrong_sign_is_named_before_any_solve(model, name, monkeypatch):
    monkeypatch.delattr(ShiftedSolver, "solve")
    with pytest.raises(InputError, match=f"sign of {name} is probably wrong"):
        reduce(model, 20, engine="scipy")


def test_a_model_whose_unstable_poles_all_fit_is_reduced_with_a_note():
    rom = reduce(Model(np.diag([1.0, 2, 3]), np.ones(3), np.ones(3)), 3, engine="scipy")
    assert rom.poles == pytest.approx([3, 2, 1])
    assert "sign of A is probably wrong" in rom.notes[-1]


def test_the_note_does_not_depend_on_the_level_of_the_logger(caplog):
    caplog.set_level("ERROR", "lrtan_sparse")
    rom = reduce(Model(np.diag([1.0, 2, 3]), np.ones(3), np.ones(3)), 3, engine="scipy")
    assert "sign of A is probably wrong" in rom.notes[-1]
    assert not caplog.records


def test_prescribed_values_do_not_hide_a_wrong_sign():
    model = heat(30, 2)
    A, E = (-model.A).tolil(), model.E.tolil()
    A[0], E[0] = 0, 0
    A[0, 0], E[0, 0] = -1, 1
    assert count(changed(model, A=A, E=E)) > 50


def test_the_dense_gramian_keeps_any_number_of_unstable_poles():
    n = 220
    rom = reduce(Model(np.diag(np.linspace(1, 5, n)), np.ones(n), np.ones(n)), tolerance=1e-3)
    assert rom.order == n
    assert max(map(len, rom.notes)) < 300


def test_a_diagonal_that_means_nothing_draws_no_remark():
    model, rolled = heat(60), np.roll(np.arange(59), 1)
    A, E = model.A.toarray(), model.E.toarray()
    for M in A, E:  # a ring
        M[0, -1] = M[-1, 0] = M[0, 1]
    assert count(Model((A - E)[rolled], model.B[rolled], model.C, E=E[rolled])) == 0
    assert count(Model([[1, 1], [-3, -1]], [1, 0], [1, 0], E=np.diag([1, 0]))) == 0


def test_right_signs_draw_no_remark():
    model = heat(9, 2)
    others = changed(model, A=-model.A, E=-model.E), heat(9, 2, growth=60), stokes()[0], chain()
    assert [count(each) for each in (model, *others)] == [0] * 5


@pytest.mark.parametrize("seed", range(20))
def test_the_count_is_a_lower_bound_for_a_symmetric_pencil(seed):
    rng, n = np.random.default_rng(seed), 40
    upper = np.triu(normal(rng, (n, n)) * (rng.random((n, n)) < seed / 40), 1)
    A = 50 * (abs(upper) + abs(upper.T)) + np.diag(rng.uniform(0.01, 1, n))
    assert 1 <= count(Model(A, np.ones(n), np.ones(n))) <= (la.eigvalsh(A) > 0).sum()


@pytest.mark.parametrize("unit", [1e-165, 1e165])
def test_the_count_is_the_same_in_any_units(unit):
    model = heat(9, 2)
    plain = count(changed(model, A=-model.A))
    assert count(changed(model, A=-unit * model.A, E=unit * model.E)) == plain > 0

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lrtan_sparse import Model, SolverError, reduce
from lrtan_sparse.splitting import unstable
from lrtan_sparse.splitting.spectrum import Spectrum
from tests.models import (
    changed,
    heat,
    heat_poles,
    interpolation_misfit,
    opened,
    oscillators,
    plain,
    true_error,
)

both_gramians = pytest.mark.parametrize("gramian", ["adi", "dense"])


def beside_diffusion(block, seed=0):
    """A model with the poles of `block`, hidden among stable ones by a change of basis."""
    rng = np.random.default_rng(seed)
    A = la.block_diag(block, np.diag(-np.geomspace(0.5, 2000, 60)))
    T = np.eye(len(A)) + 0.3 * rng.standard_normal(A.shape) / np.sqrt(len(A))
    return Model(
        T @ A @ la.inv(T), rng.standard_normal((len(A), 2)), rng.standard_normal((2, len(A)))
    )


@both_gramians
def test_unstable_diffusion_keeps_its_poles(gramian, engine):
    model = heat(80, growth=100)
    rom = reduce(model, order=12, gramian=gramian, engine=engine)
    assert (rom.stable, rom.converged) == (False, True)
    assert rom.order <= 12
    assert_allclose(rom.unstable_poles, heat_poles(80)[:3] + 100, rtol=1e-10)
    assert_allclose(rom.relative_h2_error, true_error(model, rom), rtol=0.02)
    assert interpolation_misfit(model, rom) < 1e-9
    assert "unstable" in " ".join(rom.notes)


@both_gramians
def test_both_copies_of_a_double_pole_are_kept(gramian, engine):
    rom = reduce(heat(12, 2, growth=60), order=12, gramian=gramian, engine=engine)
    first, second = heat_poles(12)[:2]
    expected = 60 + np.array([2 * first, first + second, first + second])
    assert_allclose(rom.unstable_poles, expected, rtol=1e-10)


@both_gramians
@pytest.mark.parametrize(
    "block",
    [
        [[0.01, 40], [-40, 0.01]],
        [[900.0]],
        [[0.5]],  # the mirror image of a stable pole, where ADI wants a shift
        [[2.0, 1], [0, 2]],
        [[1 - 30j, 0], [0, 0.2 + 3j]],
    ],
    ids=["weak pair", "far", "mirrored", "defective", "complex"],
)
def test_unstable_poles_are_found_wherever_they_lie(block, gramian, engine):
    model = beside_diffusion(block)
    rom = reduce(model, tolerance=1e-5, gramian=gramian, engine=engine)
    assert_allclose(np.poly(rom.unstable_poles), np.poly(block), rtol=1e-8)
    assert np.iscomplexobj(rom.A) == np.iscomplexobj(block)
    assert true_error(model, rom) <= 1e-5


@both_gramians
def test_a_model_without_a_stable_part_is_kept_whole(gramian):
    model = Model(np.diag([1.0, 2.0]), [1, 1], [1, 3])
    rom = reduce(model, order=2, gramian=gramian)
    assert true_error(model, rom) < 1e-12


@both_gramians
def test_more_unstable_poles_than_states_are_refused(gramian):
    model = heat(40)
    with pytest.raises(SolverError, match=r"unstable poles.*sign of A"):
        reduce(changed(model, A=-model.A), order=6, gramian=gramian)
    with pytest.raises(SolverError, match=r"at least \d+ unstable poles.*beyond the order 2"):
        reduce(heat(40, growth=100), order=2, gramian=gramian)


def insulated_rod(n=50):
    steps = sp.diags_array([-np.ones(n - 1), np.ones(n - 1)], offsets=[0, 1], shape=(n - 1, n))
    K = steps.T @ sp.diags_array(np.linspace(0.7, 1.3, n - 1)) @ steps
    return Model(-(n**2) * K, np.eye(n)[:, 0], np.eye(n)[n // 2])


def floating_chain():
    K, eye = -plain(insulated_rod(20))[0], np.eye(20)
    A = np.block([[0 * eye, eye], [-K, -0.01 * K]])
    return Model(A, np.eye(40)[:, 20], np.eye(40)[10])


@both_gramians
@pytest.mark.parametrize(
    ("model", "pole"),
    [
        (insulated_rod(), 0),
        (floating_chain(), 0),
        (beside_diffusion([[0, 7.0], [-7.0, 0]]), 7j),
        (beside_diffusion([[-3j]]), -3j),
    ],
    ids=["insulated", "floating", "undamped", "complex"],
)
def test_a_pole_on_the_axis_is_kept_or_a_shift_works_round_it(model, pole, gramian, engine):
    kept = reduce(model, order=10, gramian=gramian, engine=engine).unstable_poles
    assert not kept.real.any()
    assert kept[0] == pytest.approx(pole)
    rom = reduce(model, tolerance=1e-5, shift=0.1, gramian=gramian, engine=engine)
    assert true_error(model, rom, shift=0.1) <= 1e-5
    assert all(point.value.real == 0.1 for point in rom.points)
    assert interpolation_misfit(model, rom) < 1e-9


def test_a_triple_pole_with_one_eigenvector_is_kept(engine):
    rod, first, last = heat(900, p=1, q=1), np.eye(3)[:, :1], np.eye(3)[2:]
    A = sp.block_diag([rod.A, 2 * np.eye(3) + np.eye(3, k=-1)])
    model = Model(A, np.r_[rod.B, first], np.c_[rod.C, last], E=sp.block_diag([rod.E, np.eye(3)]))
    rom = reduce(model, tolerance=1e-5, gramian="adi", engine=engine)
    assert_allclose(np.poly(rom.unstable_poles), [1, -6, 12, -8], rtol=1e-7)
    assert rom.converged


def test_a_stable_pole_that_seems_unstable_from_afar_is_left_alone(monkeypatch):
    near = unstable.poles_near

    def blurred(system, split, target, spectrum):
        poles = near(system, split, target, spectrum)
        return poles + 0.01 * abs(poles - target)

    monkeypatch.setattr(unstable, "poles_near", blurred)
    with opened(oscillators(30, damping=1e-4)) as system:
        nothing, spectrum = system.no_split(), Spectrum(0.1, 1e3)
        assert blurred(system, nothing, 0.5 + 0j, spectrum).real.max() > 0
        assert unstable.with_unstable_near(system, nothing, 0.5 + 0j, spectrum, 10) is nothing

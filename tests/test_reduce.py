"""What `reduce` promises beyond the paper."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, Model, reduce, tuning
from lrtan_sparse.surrogates.adi.iteration import Iteration
from tests.judge import exact_response
from tests.models import (
    balanced_truncation,
    changed,
    heat,
    interpolation_misfit,
    oscillators,
    random_model,
    response,
    true_error,
)

MODELS = {
    "diffusion": heat(100),
    "convection": heat(12, 2, wind=30),
    "lightly damped": oscillators(20),
    "complex": random_model(0, 40, is_complex=True, mass=True),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
@pytest.mark.parametrize("interpolate", ["model", "surrogate"])
def test_a_tolerance_is_met_at_the_first_order_that_meets_it(name, tolerance, interpolate, engine):
    model = MODELS[name]
    rom = reduce(model, tolerance=tolerance, gramian="adi", interpolate=interpolate, engine=engine)
    error = true_error(model, rom)
    assert (rom.stable, rom.converged, rom.engine) == (True, True, engine)
    assert error <= tolerance < rom.history[-2].relative_h2_error
    assert_allclose(rom.relative_h2_error, error, rtol=0.05, atol=1e-11)  # both are rounding below


def test_exact_solves_interpolate_the_model_even_when_adi_is_loose(monkeypatch, engine):
    monkeypatch.setattr(tuning, "AIM_IF_SMALL", tuning.AIM)
    model = MODELS["diffusion"]
    exact, loose = (
        reduce(model, tolerance=1e-2, norm="h2", gramian="adi", interpolate=what, engine=engine)
        for what in ("model", "surrogate")
    )
    assert interpolation_misfit(model, exact) < 1e-12
    assert interpolation_misfit(model, loose) > 1e-8
    with_rows, without = (rom.counts.solves - 2 * len(rom.checks) for rom in (exact, loose))
    assert with_rows - without == sum(point.rank for point in exact.points)


def test_adi_goes_on_when_the_true_solves_contradict_its_estimate(monkeypatch):
    honest = Iteration.error.fget
    boastful = property(lambda self: honest(self) * 1e-7 ** bool(self.steps))
    monkeypatch.setattr(Iteration, "error", boastful)
    model = MODELS["diffusion"]
    rom = reduce(model, tolerance=1e-4, gramian="adi")
    assert rom.stable
    assert true_error(model, rom) <= 1e-4
    assert_allclose(rom.relative_h2_error, true_error(model, rom), rtol=0.2)


def test_an_order_too_low_for_the_tolerance_gives_a_warning_and_a_usable_model():
    with pytest.warns(UserWarning, match="tolerance 1e-08 was not reached.*no more than 4"):
        rom = reduce(MODELS["diffusion"], order=4, tolerance=1e-8)
    assert (rom.order, rom.stable, rom.converged) == (4, True, False)


@pytest.mark.parametrize("gramian", ["adi", "dense"])
def test_a_tolerance_below_rounding_is_not_claimed(gramian):
    with pytest.warns(UserWarning, match="not reached"):
        rom = reduce(heat(30), tolerance=1e-17, gramian=gramian)
    assert rom.stable
    assert true_error(heat(30), rom) < 1e-11


@pytest.mark.parametrize("name", ["diffusion", "lightly damped"])
@pytest.mark.parametrize("gramian", ["adi", "dense"])
def test_units_do_not_matter(name, gramian, engine):
    model = MODELS[name]
    model = changed(model, E=sp.eye_array(model.order)) if model.E is None else model
    expected = reduce(model, 10, gramian=gramian, engine=engine).relative_h2_error
    for letter in "ABCE":
        for factor in 1e-9, 1e9:
            scaled = changed(model, **{letter: factor * getattr(model, letter)})
            rom = reduce(scaled, 10, gramian=gramian, engine=engine)
            assert_allclose(rom.relative_h2_error, expected, rtol=1e-3)
    assert_allclose(true_error(scaled, rom), expected, rtol=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("gramian", ["adi", "dense"])
def test_many_inputs_are_reduced_from_the_side_of_the_outputs(is_complex, gramian, engine):
    model = random_model(2, 40, 2, 15, is_complex, mass=True, feedthrough=True)
    mirror = Model(model.A.T, model.C.T, model.B.T, model.D.T, model.E.T)
    rom, other = (reduce(m, 8, gramian=gramian, engine=engine) for m in (model, mirror))
    assert (rom.barycentric.side, other.barycentric.side) == ("right", "left")
    assert rom.counts.solves <= 1.2 * other.counts.solves
    assert interpolation_misfit(model, rom) < 1e-9
    assert_allclose(rom.relative_h2_error, true_error(model, rom), rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_the_peak_error_and_the_checks_are_true(name):
    model = MODELS[name]
    rom = reduce(model, 8, gramian="adi")

    def error(omega):
        s = 1j * np.array(omega)
        return la.norm(response(model, s) - response(rom, s), 2, axis=(1, 2))

    omega = np.geomspace(1e-2, 1e4, 600)
    assert_allclose(error([rom.peak_frequency]), rom.peak_error, rtol=1e-3)
    assert error(np.r_[omega, -omega]).max() <= rom.peak_error * 1.001
    truth = error([check.frequency for check in rom.checks])
    assert_allclose([check.error for check in rom.checks], truth, rtol=1e-6, atol=1e-14)
    assert_allclose([check.predicted for check in rom.checks], truth, atol=1e-3 * rom.peak_error)


def test_a_lower_order_of_the_run_is_the_model_that_a_shorter_run_gives():
    model = MODELS["convection"]
    rom = reduce(model, 12, gramian="adi")
    lower, short = rom.at_order(6), reduce(model, 6, gramian="adi")
    assert [entry.order for entry in lower.history] == [0, 2, 4, 6]
    assert_allclose(response(lower, [1j, 40j]), response(short, [1j, 40j]), rtol=1e-6)
    assert_allclose(lower.relative_h2_error, true_error(model, lower), rtol=1e-3)
    assert_allclose(lower.peak_error, short.peak_error, rtol=1e-3)
    with pytest.raises(InputError, match=r"orders \[0, 2, .*but not 5"):
        rom.at_order(5)


def test_the_units_of_the_states_do_not_fake_a_pole_at_zero(engine):
    model = MODELS["diffusion"]
    T = sp.diags_array(10 ** np.random.default_rng(0).uniform(-8, 8, model.order))
    scaled = changed(model, A=model.A @ T, E=model.E @ T, C=model.C @ T)
    assert true_error(model, reduce(scaled, tolerance=1e-4, engine=engine)) <= 1e-4


def test_a_model_too_stiff_for_the_dense_gramian_gets_the_next_surrogate(engine):
    model = Model(-np.diag([1.0, 2, 3, 1e14]), np.ones(4), np.ones(4))
    rom = reduce(model, 2, engine=engine)
    assert ("dense (gave up)" in rom.route, rom.gramian) == (True, "projection")
    with pytest.raises(InputError, match="too much for 'dense'"):
        reduce(model, 3, gramian="dense", engine=engine)


@pytest.mark.filterwarnings("ignore:.*The tolerance")
def test_the_error_figure_includes_the_rounding_of_a_very_stiff_model():
    rates = np.geomspace(1e-6, 1e7, 60)
    model = Model(np.diag(-rates), np.ones(60), np.sqrt(rates))
    rom = reduce(model, tolerance=1e-7, norm="h2")
    assert rom.order <= model.order
    # By direct solves, since a Schur form of the matrices as they are would lose the slow poles.
    omega = np.geomspace(1e-9, 1e10, 400)
    G = (np.sqrt(rates) / (1j * omega[:, None] + rates)).sum(axis=1)
    squares = [omega @ abs(X) ** 2 for X in (G - exact_response(rom, omega).ravel(), G)]
    assert rom.relative_h2_error == pytest.approx(np.sqrt(squares[0] / squares[1]), rel=0.2)


def test_the_default_band_reaches_down_to_a_delay():
    n = 100  # equal lags in a row: all poles are at −100, but the delay is 1
    model = Model(n * (np.eye(n, k=-1) - np.eye(n)), np.eye(n)[0], np.eye(n)[-1])
    rom = reduce(model, 12)
    assert true_error(model, rom) <= 2 * true_error(model, balanced_truncation(model, 12))


def test_auto_turns_to_the_dense_gramian_when_adi_is_slower():
    assert reduce(heat(20), 4).gramian == "dense"
    assert reduce(heat(1000), 4).gramian == "adi"
    assert reduce(oscillators(351), 4).gramian == "dense"  # after ADI has used up 702 columns


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give 'order', 'tolerance' or both"),
        ({"order": 0}, "order: .*greater than or equal to 1"),
        ({"order": 4, "selction": "grid"}, "Did you mean 'selection'"),
        ({"order": 4, "gramian": "band"}, "gramian 'band' needs 'band'"),
        (
            {"order": 4, "gramian": "band", "band": (1, 2), "refine": True},
            "not with gramian 'band'",
        ),
        ({"order": 4, "band": (10, 1)}, r"\[lowest, highest\]"),
        ({"order": 4, "frequencies": [1], "selection": "random"}, "'frequencies' is a grid"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        reduce(MODELS["diffusion"], **settings)


@pytest.mark.parametrize("gramian", ["adi", "dense"])
@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"E": np.zeros((3, 3))}, "no dynamics"),
        (
            {"A": -np.ones((3, 3)), "E": np.ones((3, 3)), "B": [1, 0, 0], "C": [0, 1, 0]},
            "singular for every s",
        ),
        ({"B": np.zeros(3)}, "response of the model is zero"),
        ({"B": [1, 0, 0], "C": [0, 1, 0]}, "response of the model is zero"),
    ],
)
def test_a_model_that_cannot_be_reduced_is_told_why(matrices, message, gramian, engine):
    model = Model(**{"A": -np.diag([1.0, 2, 3]), "B": np.ones(3), "C": np.ones(3)} | matrices)
    with pytest.raises(InputError, match=message):
        reduce(model, 2, gramian=gramian, engine=engine)

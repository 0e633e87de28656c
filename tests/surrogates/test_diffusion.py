"""Symmetric diffusion, projected on ADI's own columns."""

import logging

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lrtan_sparse import reduce, tuning
from tests.judge import errors_of, grid
from tests.models import changed, heat, heat_poles, interpolation_misfit, true_error
from tests.parts import laminate, modal_response

ITERATIVE = {"method": "iterative"}


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.DEBUG, "lrtan_sparse")
    return caplog


def channel_errors(model, rom):
    omega = grid(rom)
    return errors_of(modal_response(model, omega), rom.evaluate(1j * omega))


@pytest.mark.parametrize(
    ("engine", "preconditioner", "sensors_apart"),
    [
        ("petsc", "auto", False),
        ("petsc", "gamg", True),
        ("petsc", "pyamg", False),
        ("scipy", "auto", True),
    ],
    indirect=["engine"],
)
def test_multigrid_holds_on_a_shuffled_laminate(engine, preconditioner, sensors_apart):
    model = laminate(seed=1, sensors_apart=sensors_apart)
    rom = reduce(model, tolerance=1e-3, preconditioner=preconditioner, engine=engine, **ITERATIVE)
    assert "diffusion projection" in rom.route
    assert (rom.converged, rom.stable, rom.counts.factorizations) == (True, True, 0)
    error = channel_errors(model, rom)[0]
    assert error <= 1e-3
    assert error / 1.05 <= rom.channel_error <= 1.5 * error
    assert_allclose(rom.evaluate(0), modal_response(model, [0.0])[0], rtol=1e-6)


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_the_surrogate_is_within_its_bound(seed):
    model = laminate(seed, sensors_apart=bool(seed % 2))
    rom = reduce(model, tolerance=1e-2, norm="peak", engine="scipy", **ITERATIVE)
    surrogate, omega = rom._run.surrogate, grid(rom)
    error = errors_of(modal_response(model, omega), surrogate.model.response(1j * omega))[0]
    assert error <= surrogate.amplification * surrogate.error < 1e-3


def test_the_pointwise_figure_is_true_in_the_roll_off():
    model = laminate(1, sensors_apart=True)
    rom = reduce(model, tolerance=1e-2, norm="pointwise", engine="scipy", **ITERATIVE)
    assert channel_errors(model, rom)[1] / 1.05 <= rom.pointwise_error <= 1e-2


def test_it_takes_fewer_iterations_than_plain_adi(engine):
    plain, projected = (
        reduce(laminate(0), tolerance=1e-3, gramian=gramian, engine=engine, **ITERATIVE)
        for gramian in ("adi", "auto")
    )
    assert projected.counts.iterations < plain.counts.iterations / 2


@pytest.mark.parametrize(("method", "misfit"), [("direct", 1e-10), ("iterative", 1e-6)])
def test_the_exact_rows_interpolate_the_large_model(method, misfit, engine):
    model = heat(19, 2, p=12, q=12)
    model = changed(model, C=model.B.T)
    rom = reduce(model, tolerance=1e-3, norm="h2", method=method, engine=engine)
    assert "diffusion projection" in rom.route
    assert interpolation_misfit(model, rom) < misfit
    assert_allclose(rom.relative_h2_error, true_error(model, rom), rtol=0.1)


def test_an_unstable_pole_that_the_ports_hardly_reach_is_still_found(engine):
    model = heat(19, 2)
    mass = sp.eye_array(model.order) if model.E is None else model.E
    faint = np.full((1, 2), 1e-5)
    model = changed(
        model,
        A=sp.block_diag([model.A, [[40.0]]]),
        E=sp.block_diag([mass, [[1.0]]]),
        B=np.vstack([model.B, faint]),
        C=np.hstack([model.C, faint.T]),
    )
    assert reduce(model, tolerance=1e-4, engine=engine).unstable_poles == pytest.approx([40])


def test_thermal_runaway_is_left_to_plain_adi(engine, said):
    rom = reduce(heat(19, 2, growth=30), tolerance=1e-4, engine=engine, **ITERATIVE)
    assert "may not be stable" in said.text
    assert_allclose(rom.unstable_poles, [30 + 2 * heat_poles(19)[0]], rtol=1e-8)


@pytest.mark.parametrize("columns", [10, 35])
def test_where_the_basis_does_not_fit_adi_goes_on_without_it(columns, monkeypatch, said):
    monkeypatch.setattr(tuning, "MOST_DIFFUSION_COLUMNS", columns)
    rom = reduce(model := laminate(0), tolerance=1e-3, engine="scipy", **ITERATIVE)
    assert "would be too large" in said.text
    assert channel_errors(model, rom)[0] <= 1e-3


def test_a_later_run_goes_on_from_the_basis(tmp_path):
    keys = {"engine": "scipy", "checkpoint": tmp_path, **ITERATIVE}
    first, again = (reduce(laminate(0), tolerance=1e-3, **keys) for _ in range(2))
    assert again.resumed
    assert again.counts.iterations < first.counts.iterations / 10
    assert_allclose(again.evaluate(1j), first.evaluate(1j), rtol=1e-8)
    assert channel_errors(laminate(0), reduce(laminate(0), tolerance=1e-5, **keys))[0] <= 1e-5


def test_loose_solves_leave_no_error_between_their_shifts():
    model = heat(8, 3, p=3, q=3)
    model = changed(model, C=model.B.T)
    rom = reduce(model, tolerance=1e-7, norm="peak", engine="scipy", **ITERATIVE)
    surrogate, omega = rom._run.surrogate, np.geomspace(1, 1e4, 120)
    error = errors_of(modal_response(model, omega), surrogate.model.response(1j * omega))[0]
    assert "diffusion projection" in rom.route
    assert error <= surrogate.amplification * surrogate.error

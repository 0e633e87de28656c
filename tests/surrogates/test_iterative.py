"""Whole reductions on iterative solves, and the shortcuts that large models get."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse import reduce, tuning
from lrtan_sparse.solvers import strategy
from tests.models import changed, heat, heat_poles, interpolation_misfit, response, true_error

MODELS = {
    "diffusion": heat(14, 2),
    "convection": heat(14, 2, wind=10),
    "complex": changed(heat(14, 2), A=(1 - 0.5j) * heat(14, 2).A),
}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(tuning, "SMALL", 0)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("goal", [{"tolerance": 1e-4}, {"order": 10}, {"order": 22}])
def test_loose_inner_solves_do_not_harm_the_model_or_its_error_figure(name, goal, engine):
    model = MODELS[name]
    rom = reduce(model, gramian="adi", method="iterative", engine=engine, **goal)
    error = true_error(model, rom)
    assert (rom.stable, rom.converged, rom.counts.factorizations) == (True, True, 0)
    assert error <= goal.get("tolerance", 1)
    assert error * 0.99 <= rom.relative_h2_error <= error * 1.15
    assert interpolation_misfit(model, rom) <= max(1e-9, 0.01 * error)


@pytest.mark.parametrize("refine", [False, True])
def test_factors_for_adi_and_multigrid_for_the_rest(refine, engine, monkeypatch):
    monkeypatch.setattr(strategy._Job, "_iterative", lambda job, copies: 1.0)
    monkeypatch.setattr(strategy._Job, "_direct", lambda job, copies: 0.5 if job.is_real else 9)
    model = MODELS["convection"]
    rom = reduce(model, tolerance=1e-3, gramian="adi", refine=refine, engine=engine)
    assert rom.counts.factorizations > 0
    assert rom.counts.iterations > 0
    assert true_error(model, rom) <= 1e-3
    # Refined points lie off the axis, and the model meets only the surrogate there.
    assert {point.value.real > 0 for point in rom.points} == {refine}
    assert interpolation_misfit(model, rom) < (0.1 * true_error(model, rom) if refine else 1e-9)
    s = 1j * np.array([check.frequency for check in rom.checks])
    truth = np.linalg.norm(response(model, s) - response(rom, s), 2, axis=(1, 2))
    assert_allclose(
        [check.error for check in rom.checks], truth, rtol=1e-4, atol=1e-6 * truth.max()
    )


def test_large_models_go_back_to_frequencies_in_use(monkeypatch):
    model = heat(14, 2, p=5, q=5)
    large = reduce(model, 30, gramian="adi", method="direct")
    monkeypatch.setattr(tuning, "SMALL", 10_000)
    small = reduce(model, 30, gramian="adi", method="direct")
    assert len(large.points) <= len(small.points) / 2
    assert large.relative_h2_error <= 2.5 * small.relative_h2_error


def test_unstable_poles_are_found_by_iterative_solves_too(engine):
    model = heat(14, 2, growth=30)
    rom = reduce(model, tolerance=1e-4, gramian="adi", method="iterative", engine=engine)
    assert_allclose(rom.unstable_poles, [30 + 2 * heat_poles(14)[0]], rtol=1e-9)
    assert true_error(model, rom) <= 1e-4


def test_a_pole_at_zero_is_kept_by_iterative_solves_too(engine):
    model = MODELS["diffusion"]
    insulated = changed(model, A=model.A - np.diag(model.A.sum(axis=1)))
    rom = reduce(insulated, tolerance=1e-4, gramian="adi", method="iterative", engine=engine)
    assert rom.unstable_poles.tolist() == [0]
    assert_allclose(rom.evaluate(0.1j), response(insulated, [0.1j])[0], rtol=1e-4)

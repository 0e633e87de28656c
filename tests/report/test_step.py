"""Step responses and their time spans, against closed forms."""

import numpy as np
import pytest

from lrtan_sparse.report.model_figures import step
from lrtan_sparse.report.step import step_response
from tests.report.records import diffusion, modes, record_of


def test_a_stiff_model_shows_every_time_scale():
    rates = np.array([1e-3, 1.0, 1e4])
    found = step_response(record_of(-np.diag(rates), rates[:, None], np.ones(3), 0.5), 6)
    assert found.is_logarithmic
    assert np.allclose(found.y[:, 0, 0], 3.5 - np.exp(-np.outer(found.t, rates)).sum(1), rtol=1e-6)
    assert found.y[[0, -1], 0, 0] == pytest.approx([0.6, 3.5], abs=0.01)


def test_a_mode_that_adds_nothing_does_not_set_the_span():
    found = step_response(record_of(np.diag([-1, -1e-6]), [[1], [1e-12]], [1, 1]), 6)
    assert not found.is_logarithmic
    assert 4 < found.t[-1] < 10


def test_light_damping_shows_some_periods_with_their_overshoot():
    omega, damping = 50.0, 1e-3
    found = step_response(record_of(*modes([omega], damping)), 6)
    root, phase = np.sqrt(1 - damping**2), omega * found.t
    ringing = np.cos(root * phase) + damping / root * np.sin(root * phase)
    assert np.allclose(found.y[:, 0, 0], 1 - np.exp(-damping * phase) * ringing, atol=1e-12)
    assert 5 < phase[-1] / (2 * np.pi) < 20
    assert found.y.max() == pytest.approx(1 + np.exp(-np.pi * damping / root), abs=0.01)


def test_fast_ringing_is_followed_or_else_said_not_to_be():
    found = step_response(record_of(*modes([1, 60], 5e-3)), 6)
    assert np.diff(found.t).max() < 2 * np.pi / 60 / 8
    assert found.t[-1] > 2 * 2 * np.pi
    assert found.is_resolved
    assert "fastest ringing" in step(record_of(*modes([1, 1e4], 1e-5))).caption


def test_growth_is_shown_before_it_hides_all_else():
    found = step_response(record_of(20, 20, 1), 6)
    assert np.allclose(found.y[:, 0, 0], np.expm1(20 * found.t), rtol=1e-12)
    assert 5 < found.y.max() < 100


def test_a_double_integrator_is_shown_for_as_long_as_the_shift_covers():
    found = step_response(record_of([[0, 1], [0, 0]], [[0], [1]], [1, 0], shift=0.01), 6)
    assert np.allclose(found.y[:, 0, 0], found.t**2 / 2, rtol=1e-12)
    assert 100 <= found.t[-1] <= 500


def test_a_complex_model_shows_the_real_part():
    pole = -1 + 5j
    figure = step(record_of(pole, 1e12, 1e-12))
    line = figure.charts[0].lines[0]
    assert np.allclose(line.y, ((np.exp(pole * line.x) - 1) / pole).real, rtol=0, atol=1e-13)
    assert "real part" in figure.caption


def test_each_curve_bears_the_names_of_its_own_channel():
    A, B, C = diffusion(p=2, q=7)
    figure = step(record_of(A, B, C, input_names=tuple("abcdefg"), output_names=("y", "z")))
    assert [chart.title for chart in figure.charts] == ["y", "z"]
    assert [line.label for line in figure.legend] == list("abcdef")
    assert "the first 6 of 7 inputs" in figure.caption
    line, poles = figure.charts[1].lines[4], A.diagonal()
    assert np.allclose(line.y, np.expm1(np.outer(line.x, poles)) @ (C[1] * B[:, 4] / poles))

"""The frequency curves, against closed forms and dense solves."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.linalg as la

from lrtan_sparse import reduce
from lrtan_sparse.dense.points import Point
from lrtan_sparse.entries import Check
from lrtan_sparse.report.model_figures import error_over_frequency, singular_values
from lrtan_sparse.report.sweep import channel_sweep, remarks, sweep
from lrtan_sparse.report.transfer import Function, Transfer
from lrtan_sparse.result import large_model, large_response
from tests.models import changed, random_model, response
from tests.report.records import (
    diffusion,
    large_of,
    modes,
    record_of,
    reduced_of,
    transfer,
    with_axis_poles,
)


def swept(record, large):
    return sweep(record, large, reduced_of(record))


@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_curves_are_singular_values_on_the_line_of_the_shift(shift):
    (A, B, C), D = diffusion(6, 3, 2), np.arange(6.0).reshape(3, 2) / 100
    small = A[:4, :4], B[:4], C[:, :4], D
    found = swept(record_of(*small, shift=shift), large_of(A, B, C, D))
    G, R = (transfer(*model)(shift + 1j * found.omega) for model in [(A, B, C, D), small])
    assert np.allclose(found.large, [la.svdvals(X) for X in G], rtol=1e-12, atol=0)
    assert np.allclose(found.reduced, [la.svdvals(X) for X in R], rtol=1e-11, atol=0)
    assert np.allclose(found.error, [la.norm(X, 2) for X in G - R], rtol=1e-11, atol=0)


def test_a_sharp_resonance_reaches_its_height():
    model = modes([3.3], 1e-6)
    found = swept(record_of(*model), large_of(*model))
    assert found.reduced.max() == pytest.approx(1 / 2e-6, rel=1e-8)


def test_a_resonance_that_the_reduced_model_lacks_reaches_its_height():
    found = swept(record_of(*modes([3.3], 1e-3)), large_of(*modes([3.3, 7.7], 1e-3)))
    assert found.error.max() == pytest.approx(1 / 2e-3, rel=0.02)


def test_a_complex_model_peaks_at_its_negative_frequency():
    model = np.array([[-0.01 - 4j]]), np.ones((1, 1)), np.ones((1, 1))
    found = swept(record_of(*model), large_of(*model))
    assert found.omega[found.large.argmax()] == -4
    assert np.allclose(found.large[:, 0], 1 / np.hypot(0.01, found.omega + 4), rtol=1e-13)
    assert found.omega[0] == -found.omega[-1]


@pytest.mark.parametrize("unit", [1, 1 + 0j])
def test_a_band_is_covered_and_never_left(unit):
    (A, B, C), asked = diffusion(), []

    def large(s):
        asked.extend(abs(s))
        return transfer(A, B, C)(s)

    record = record_of(unit * A, unit * B, unit * C, band=(1.1, 7.0))
    swept(record, Transfer((Function(large, A.diagonal()),), record.D))
    assert (min(asked), max(asked)) == (1.1, 7.0)


def test_points_sit_on_the_gain_and_checks_at_their_errors():
    points = tuple(Point(value, np.ones((1, 1))) for value in (2j, 3 + 4j, 0j))
    checks = Check(0.0, 0.25, 0.2), Check(7.0, 0.5, 0.4)
    record = record_of(-1, 1, 1, points=points, checks=checks)
    found = swept(record, large_of(*np.reshape([-1, 1.5, 1], (3, 1, 1))))
    on, off, zero = singular_values(record, found).charts[0].marks
    assert [*on.x, *on.y, *off.x, *off.y] == pytest.approx([2, 5**-0.5, 5, 26**-0.5])
    assert zero.y == pytest.approx([1], rel=0.01)
    chart = error_over_frequency(record, found).charts[0]
    assert [[*marks.x, *marks.y] for marks in chart.marks] == [[7, 0.5], [0, 0.25]]
    assert np.allclose(chart.lines[1].y, 0.5 / np.hypot(1, chart.lines[1].x), rtol=1e-13)


@pytest.mark.parametrize(("is_complex", "inputs", "shift"), [(False, 4, 0.1), (True, 1, 0.0)])
def test_a_real_runs_error_curve_meets_its_checks_and_its_peak(is_complex, inputs, shift):
    model = random_model(0, 20, p=1, q=inputs, is_complex=is_complex, feedthrough=True)
    result = reduce(model, order=4, shift=shift, engine="scipy")
    found = swept(result, large_model(result))
    assert found.error.max() == pytest.approx(result.peak_error, rel=1e-2)
    omega, errors = np.array([(c.frequency, c.error) for c in result.checks if c.frequency]).T
    assert np.interp(omega, found.omega, found.error) == pytest.approx(errors, rel=1e-9)


@dataclass
class Doubling:
    """A transform that the report does not know."""

    def undo(self, record):
        return replace(record, C=2 * record.C, _large=lambda s: 2 * record._large(s))


@pytest.mark.parametrize("case", ["dual and shift", "unstable", "band", "another transform"])
def test_the_quick_form_of_the_large_model_has_its_values(case):
    model = random_model(1, 12, p=2, q=7, feedthrough=True)
    settings = {"dual and shift": {"shift": 0.1}, "band": {"gramian": "band", "band": (0, 3)}}
    if case == "unstable":
        model = changed(model, A=model.A + 0.3 * np.eye(12))
    result = reduce(model, order=8, engine="scipy", **settings.get(case, {}))
    known = result._run.norms.channels.omega[::9]
    s, factor = result.settings["shift"] + np.r_[1j * known, 0.7j, 0.5 + 1j], 1
    if case == "another transform":
        result = replace(Doubling().undo(result), _transforms=(*result._transforms, Doubling()))
        factor = 2
    large, outputs, inputs = large_model(result), np.array([1]), np.array([2, 5])
    assert np.allclose(large(s), large_response(result)(s), rtol=1e-8, atol=0)
    true = factor * response(model, s)[:, outputs][:, :, inputs]
    assert np.allclose(large.of_ports(outputs, inputs)(s), true, rtol=1e-2)


def test_a_dear_model_is_read_from_its_known_samples():
    model, asked = modes(np.geomspace(1, 50, 20), 1e-3), []
    omega = np.unique(np.r_[np.geomspace(0.01, 1e3, 900), np.geomspace(1, 50, 20)])

    def large(s):
        asked.extend(s)
        return transfer(*model)(s)

    part, record = Function(large, np.linalg.eigvals(model[0]), cost=1e9), record_of(*model)
    found = swept(record, Transfer((part,), record.D, known=(omega, transfer(*model)(1j * omega))))
    assert len(asked) < 6
    assert np.allclose(found.large[:, 0], abs(transfer(*model)(1j * found.omega))[:, 0, 0])
    assert (found.large > 490).sum() >= 20
    assert "miss some resonances" in remarks(record, found)


def test_a_weak_channel_has_its_resonance_resolved_too():
    (A, B, _), C = modes([3.3, 7.7], 1e-3), np.array([[1, 0, 0, 0], [0, 0, 1e-15, 0]])
    record = record_of(A[:2, :2], B[:2], C[:, :2])
    found = channel_sweep(record, large_of(A, B, C), reduced_of(record), [(0, 0), (1, 0)])
    assert found.error[:, 1].max() == pytest.approx(1e-15 / 2e-3, rel=0.02, abs=0)


def test_poles_on_the_axis_leave_the_curves_finite_and_right():
    record = with_axis_poles(*modes([3.0], 0.1), 0.5, undamped=[2.0])  # 2 rad/s is a check, too
    found = swept(record, reduced_of(record))
    s, gain = 1j * found.omega[found.omega != 2], found.large[found.omega != 2, 0]
    true = abs(0.5 + 1 / s**2 + 2 / (s**2 + 4) + 9 / (s**2 + 0.6 * s + 9))
    assert np.allclose(gain[np.isfinite(gain)], true[np.isfinite(gain)], rtol=1e-9)
    assert np.isfinite(gain).mean() > 0.98
    assert 100 < np.nanmax(gain) < 1e4
    assert 0.01 < found.axis.low < 1

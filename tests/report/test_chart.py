"""Axes, and the places of lines and marks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lrtan_sparse.report.axes import Linear, Log, signed_axis
from lrtan_sparse.report.chart import Chart, Line, Marks
from lrtan_sparse.report.words import number

_SIGNED = st.builds(lambda sign, k: sign * 10**k, st.sampled_from([-1, 0, 1]), st.floats(-15, 15))


@given(st.lists(_SIGNED, min_size=1, max_size=4))
def test_axes_hold_their_values_and_ticks_say_where_they_are(values):
    values = np.array(values)
    sizes = abs(values[values != 0])
    for axis, held in [
        (Linear.around("", values), values),
        (signed_axis("", values), values),
        (Log.around("", sizes, decades=31), sizes),
    ]:
        assert (abs(axis.place(held) - 0.5) < 0.5).all()
        hertz = axis.in_hertz()
        assert np.allclose(hertz.place(held / (2 * np.pi)), axis.place(held))
        for each in axis, hertz:
            ticks = each.ticks()
            assert 2 <= len(ticks) <= 11
            places = each.place([tick.value for tick in ticks])
            assert np.diff(places).min() > 0.07
            assert abs(places - 0.5).max() <= 0.5 + 1e-9
            for value, *texts in ticks:
                base, power = (float(t.replace("−", "-").replace(",", "") or 1) for t in texts)
                assert np.copysign(abs(base) ** power, base) == pytest.approx(
                    value, rel=1e-9, abs=0
                )


def test_lines_break_at_gaps_and_marks_stay_on_the_frame():
    chart = Chart(Linear("", 0, 4), Log("", 1, 1e4))
    line = Line("", "", np.arange(5.0), np.array([1, 10, np.nan, 1e4, 100]))
    assert chart.path(line) == "M0 4000l1000-1000M3000 0l1000 2000"
    marks = Marks("", "", np.arange(4.0), np.array([0, 10, np.inf, np.nan]), "abcd")
    assert chart.spots(marks) == [(0, 100, "a"), (25, 75, "b"), (50, 0, "c")]


def test_numbers_are_short():
    values = [-0.0, 0.012345, -4567.8, 99999.0, 7.891e-5, np.inf, np.nan]
    texts = ["0", "0.0123", "−4,570", "1e5", "7.89e−5", "infinite", "unknown"]
    assert [number(value) for value in values] == texts

"""Finely meshed beams, whose slow poles plain double precision moves by much of their damping."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse import reduce
from lrtan_sparse.surrogates import dense
from tests.models import opened
from tests.structures import Beam

needs_long_doubles = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="long doubles are no longer than doubles here"
)


@needs_long_doubles
@pytest.mark.parametrize("transposed", [False, True])
def test_a_solve_at_the_first_resonance_keeps_its_digits(transposed, engine):
    beam = Beam(500, 0, 2**-13)
    s = 1j * beam.poles[0].imag
    with opened(beam.model, engine) as system:
        right, left = (system.Ct, system.B) if transposed else (system.B, system.Ct)
        found = left.T @ system.solver.solve(s, right, transposed)
    assert_allclose(found[0], beam.response([s]), rtol=1e-6)  # plain solves are off by 1e-4


@needs_long_doubles
@pytest.mark.parametrize(
    ("n", "keys"),
    [
        (200, {"gramian": "dense"}),
        (400, {"gramian": "adi"}),
        (500, {"gramian": "band", "band": (1, 2000)}),
    ],
    ids=["dense", "adi", "band"],
)
@pytest.mark.parametrize("mass", [0, -(2**-3)], ids=["stable", "unstable"])
def test_the_tolerance_is_met_and_the_figure_is_true(n, keys, mass, engine):
    beam = Beam(n, mass, 2**-13)
    rom = reduce(beam.model, tolerance=2e-5, engine=engine, **keys)
    error = beam.error(rom, keys.get("band", (1e-3, 1e8)))
    assert rom.converged
    assert error <= 2e-5
    assert 0.95 * error <= rom.relative_h2_error <= 1.5 * error
    unstable = beam.poles[beam.poles.real > 0]
    assert len(unstable) == (mass < 0)
    assert_allclose(rom.unstable_poles[rom.unstable_poles.imag > 0], unstable, rtol=1e-7)


@pytest.mark.parametrize(("n", "gramian"), [(200, "dense"), (400, "auto")])
def test_without_damping_the_first_mode_stays_on_the_axis(n, gramian, engine):
    beam = Beam(n, 0, 0)
    rom = reduce(beam.model, tolerance=1e-2, gramian=gramian, engine=engine)
    assert not rom.poles.real.any()
    assert_allclose(abs(rom.poles).min(), beam.poles[0].imag, rtol=1e-6)


DENSE = {"gramian": "dense", "engine": "scipy"}


def overdamped(beam, monkeypatch):
    """A surrogate that is built from a beam with 0.1% more damping than the checks see."""

    def parts(whole, rate, original=dense._factored):
        shift = 1e-3 * beam.poles[0].real * np.eye(whole.order)
        return original(type(whole)(whole.A + shift, whole.B, whole.C, True), rate)

    monkeypatch.setattr(dense, "_factored", parts)
    return beam.model


@pytest.mark.parametrize("mass", [0, -(2**-3)], ids=["stable", "unstable"])
def test_a_resonance_that_the_surrogate_has_wrong_shows_in_the_figure(mass, monkeypatch):
    beam = Beam(40, mass, 2**-13)
    with pytest.warns(UserWarning, match="rounding allows no better"):
        rom = reduce(overdamped(beam, monkeypatch), tolerance=1e-4, **DENSE)
    assert_allclose(rom.relative_h2_error, beam.error(rom), rtol=0.2)


def test_more_points_make_up_for_an_error_of_the_surrogate_that_stays(monkeypatch):
    beam = Beam(40, 0, 2**-13)
    tolerance = 1.01 * reduce(beam.model, 6, **DENSE).relative_h2_error
    rom = reduce(overdamped(beam, monkeypatch), tolerance=tolerance, **DENSE)
    assert (rom.converged, rom.order > 6) == (True, True)
    assert beam.error(rom) <= tolerance

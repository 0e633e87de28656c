import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, Model, reduce
from tests.models import interpolation_misfit, plain, response, true_error
from tests.structures import circuit, index_one, massless, stokes

PAIRS = {
    "index 1": index_one(),
    "complex": index_one(is_complex=True),
    "no zero rows": index_one(mixed=True),
    "index 2": stokes(),
    "unstable flow": stokes(growth=90),
    "massless nodes": massless(),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("gramian", ["adi", "dense"])
def test_a_singular_e_gives_the_response_of_the_condensed_model(name, gramian, engine):
    model, condensed = PAIRS[name]
    rom = reduce(model, tolerance=1e-5, gramian=gramian, engine=engine)
    assert_allclose(rom.D, condensed.D, atol=1e-9 * abs(response(condensed, [0])).max())
    assert rom.D.any() == condensed.D.any()
    poles = la.eigvals(plain(condensed)[0])
    assert (poles.real.max() > 0) == (name == "unstable flow")
    assert_allclose(np.poly(rom.unstable_poles), np.poly(poles[poles.real > 0]), rtol=1e-8)
    error = true_error(condensed, rom)
    assert error <= 1e-5
    assert_allclose(rom.relative_h2_error, error, rtol=0.05, atol=1e-9)
    assert interpolation_misfit(condensed, rom) < 1e-9


def test_the_dual_of_a_constrained_model_is_reduced_too():
    rng = np.random.default_rng(0)
    mix = rng.random((2, 8))
    model, condensed = (Model(m.A, m.B @ mix, m.C, m.D @ mix, m.E) for m in index_one())
    rom = reduce(model, tolerance=1e-5, gramian="adi")
    assert rom.barycentric.side == "right"
    assert true_error(condensed, rom) <= 1e-5


@pytest.mark.parametrize("gramian", ["adi", "dense"])
def test_a_growing_response_asks_for_a_band(gramian, engine):
    with pytest.raises(InputError, match=r"grows with frequency.*reduction.band"):
        reduce(circuit(), 10, gramian=gramian, engine=engine)

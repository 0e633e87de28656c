import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

from lrtan_sparse.splitting.spectrum import Spectrum
from lrtan_sparse.surrogates.adi.shifts import RationalFunction, wachspress


def largest_factor(spectrum, shifts):
    x = np.geomspace(spectrum.slowest, spectrum.fastest, 20_001)[:, None]
    return abs((x - shifts) / (x + shifts)).prod(axis=1).max()


def test_wachspress_shifts_are_values_of_jacobis_dn():
    m = 1 - 0.02**2
    dn = scipy.special.ellipj(scipy.special.ellipk(m) * (np.arange(5, 0, -1) - 0.5) / 5, m)[2]
    assert_allclose(wachspress(Spectrum(2, 100), 5), 100 * dn, rtol=1e-12)


@pytest.mark.parametrize("ratio", [1e2, 1e13])
def test_they_meet_zolotarevs_bound(ratio):
    spectrum = Spectrum(1, ratio)
    bound = 2 * np.exp(-(np.pi**2) * 20 / (2 * np.log(4 * ratio)))
    assert_allclose(largest_factor(spectrum, wachspress(spectrum, 20)), bound, rtol=0.01)


def cycle(spectrum, target, prepare, earlier=()):
    return np.real(RationalFunction(spectrum, earlier).cycle(target, lambda shift: (prepare, 1.0)))


def test_dearer_factorisations_mean_fewer_shifts_for_the_same_damping():
    spectrum = Spectrum(1, 1e6)
    cheap, dear = (cycle(spectrum, 1e-6, prepare) for prepare in (0.1, 30))
    assert len(set(dear)) < len(set(cheap))
    assert len(dear) > len(cheap)
    assert max(largest_factor(spectrum, shifts) for shifts in (cheap, dear)) <= 1.1e-6


def test_a_second_cycle_builds_on_the_first():
    spectrum = Spectrum(1, 1e6)
    first = cycle(spectrum, 1e-4, 10)
    second = cycle(spectrum, 1e-8, 10, first)
    assert largest_factor(spectrum, np.r_[first, second]) <= 1.1e-8
    assert len(second) < len(first)


def test_no_mode_is_taken_to_hold_more_than_the_whole_residual():
    spectrum, shifts = Spectrum(1, 1e6), [1.0, 1.0, 10.0]
    assert RationalFunction(spectrum, shifts).largest > 0.99
    assert_allclose(RationalFunction(spectrum, shifts, [0.5, 0.01, 0.2]).largest, 0.01, rtol=1e-3)

"""The compiled kernels against dense algebra, on one thread and on several."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lrtan_sparse import tuning
from lrtan_sparse.parallel import threads
from lrtan_sparse.parallel.blocks import Layout, combine
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.backend import Breakdown
from lrtan_sparse.solvers.panels.cycle import Cycle
from lrtan_sparse.solvers.panels.matrix import PanelMatrix
from tests.models import heat


@pytest.fixture(params=[1, 3])
def thread_count(request, monkeypatch):
    for name in "OMP", "OPENBLAS", "MKL":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "_own_cores", lambda ranks: request.param)
    monkeypatch.setattr(tuning, "ENTRIES_PER_THREAD", 1)
    with threads.limited_threads(Ranks()):
        yield request.param


@pytest.mark.parametrize("seed", range(12))
def test_products_match_dense_ones_at_any_width(seed, thread_count):
    rng = np.random.default_rng(seed)
    n, columns = int(rng.integers(1, 60)), 1 + seed * 5 % 19
    M = sp.csr_array(rng.standard_normal((n, n)) * (rng.random((n, n)) < rng.random()))
    X, layout = rng.standard_normal((n, columns)), Layout.of(Ranks(), n)
    assert_allclose(PanelMatrix.of(M, layout).times(X), M.toarray() @ X, atol=1e-12)
    assert_allclose(layout.inner(X, 1j * X), 1j * X.T @ X, atol=1e-12)
    assert_allclose(combine(X, X.T), X @ X.T, atol=1e-12)


def test_a_lone_level_is_symmetric_gauss_seidel():
    K = sp.csr_array(-heat(6, 2).A)
    cycle, dense = Cycle(Layout.of(Ranks(), K.shape[0]), [K]), K.toarray()
    cycle.move([1.0])
    expected = la.inv(np.tril(dense) / dense.diagonal() @ np.triu(dense))
    assert_allclose(cycle.of_block(np.eye(len(dense))), expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
def test_the_smoother_converges_however_threads_cut_strong_couplings(unit, thread_count):
    """Each row of this matrix outweighs its diagonal many times, so Jacobi's method diverges."""
    dense = unit * (np.ones((12, 12)) + 0.1 * np.eye(12))
    cycle = Cycle(Layout.of(Ranks(), 12), [sp.csr_array(dense)])
    cycle.move([1.0])
    values = la.eigvals(cycle.of_block(dense))
    assert abs(values.imag).max() < 1e-4
    assert 0 < values.real.min() < values.real.max() < 1 + 1e-4


def test_a_zero_on_the_diagonal_is_named():
    cycle = Cycle(Layout.of(Ranks(), 2), [sp.csr_array([[1.0, 1.0], [1.0, 0.0]])])
    with pytest.raises(Breakdown, match="zero on the diagonal"):
        cycle.move([1.0])

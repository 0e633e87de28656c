"""PETSc's LU in small dense blocks, against dense elimination."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.backend import Breakdown, Structure
from tests.models import normal

pytest.importorskip("petsc4py")

from lrtan_sparse.solvers.petsc import blocked, direct


def dominant(seed, size):
    """With an unsymmetric pattern, and usually in several pieces."""
    K = sp.csr_array(sp.random(size, size, 1.5 / size, random_state=seed))
    return sp.csr_array(sp.diags_array(1 + K.sum(axis=0) + K.sum(axis=1)) - K)


@pytest.fixture
def factors_for(monkeypatch):
    monkeypatch.setattr(tuning, "SMALL", 0)
    structure = Structure(symmetric=False, definite=True, three_dimensional=False)
    return lambda size: closing(direct.PetscFactorization(Layout.of(Ranks(), size), structure))


@pytest.mark.parametrize("seed", range(4))
def test_a_parent_is_the_first_entry_below_the_diagonal_of_the_factor(seed):
    K = dominant(seed, 40)
    below = np.tril(np.linalg.cholesky((K + K.T).toarray()), -1) != 0
    assert blocked.elimination_tree(K) == np.where(below.any(0), below.argmax(0), 40).tolist()


@pytest.mark.parametrize("size", [3, 40, 41, 42, 43])
def test_both_sides_are_solved_for_each_new_matrix(size, factors_for):
    K, rng = dominant(size, size), np.random.default_rng(0)
    with factors_for(size) as factors:
        for shift, is_complex in (0.0, False), (3.0, True):
            shifted, X = K + shift * sp.eye_array(size), normal(rng, (size, 3), is_complex)
            factors.factor(shifted)
            assert factors._matrix.mat.getBlockSize() == blocked.BLOCK
            for transposed, M in (False, shifted), (True, shifted.T):
                assert abs(M @ factors.solve(X, transposed) - X).max() < 1e-13


def test_a_zero_pivot_is_reported(factors_for):
    K = sp.csr_array(sp.block_diag([np.ones((2, 2)), dominant(0, 10)]))
    with factors_for(12) as factors, pytest.raises(Breakdown, match="zero pivot"):
        factors.factor(K)

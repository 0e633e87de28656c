"""One coarsening serves all shifts, on any number of ranks."""

import numpy as np
import pytest
import scipy.linalg as la

from tests import multigrid_cases
from tests.multigrid_cases import POINT, SHIFTS, foil
from tests.recording import recorded_on

by_rank = recorded_on(multigrid_cases, ("real", 1), ("real", 3))
MODEL, SINGLE = foil(), np.finfo(np.float32).eps  # the cycle works in single precision


@pytest.fixture
def found(by_rank):
    if by_rank[0]["preconditioner"] != "hypre":
        pytest.skip("this PETSc has no hypre")
    return lambda case: np.vstack([one[case] for one in by_rank])


@pytest.mark.parametrize("shift", SHIFTS)
def test_a_cycle_is_symmetric_and_near_the_inverse(found, shift):
    """CG needs a definite cycle, and the bounds of the projection take it for the inverse."""
    cycle, K = found(shift), (shift * MODEL.E - MODEL.A).toarray()
    assert abs(cycle - cycle.T).max() < 100 * SINGLE * abs(cycle).max()
    factor = la.cholesky(K)
    values = la.eigvalsh(factor @ cycle @ factor.T)
    assert values[0] > 1 / 15
    # A V-cycle on Galerkin levels never overshoots, but for its rounding.
    assert values[-1] < 1 + SINGLE * np.linalg.cond(K)


def test_a_complex_shift_uses_the_same_coarsening(found):
    x = found(POINT)
    assert la.norm((POINT * MODEL.E - MODEL.A) @ x - MODEL.B) < 2e-10 * la.norm(MODEL.B)
    assert (found("hierarchies") == 1).all()

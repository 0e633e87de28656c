"""Evaluation through the modes, against dense solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.statespace import StateSpace
from tests.models import normal


@pytest.mark.parametrize("ports", [2, 80])
@pytest.mark.parametrize("kind", ["real", "symmetric", "complex"])
def test_the_modes_give_the_response_for_few_and_for_many_ports(kind, ports):
    generator, n = np.random.default_rng(0), 61
    A, B, C = (normal(generator, s, kind == "complex") for s in ((n, n), (n, ports), (ports, n)))
    A = (A + A.T if kind == "symmetric" else A) - 30 * np.eye(n)
    points = np.array([0, 3j, -20j, 1 + 400j])
    expected = C @ np.linalg.solve(points[:, None, None] * np.eye(n) - A, B[None])
    assert_allclose(sampled(StateSpace(A, B, C), points), expected, atol=1e-10)

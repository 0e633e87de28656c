"""Structures that are reduced by multigrid alone, against the sum over all their modes."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

from tests import solid_cases
from tests.models import heat, response
from tests.recording import recorded_on
from tests.solid_cases import BAND, COLUMNS, SHIFTS, SOLIDS, TOLERANCE, loads, solid

by_rank = recorded_on(solid_cases, ("real", 1), ("real", 3))
OMEGA = np.geomspace(*BAND, 1500)


@cache
def modal_responses(name):
    """That of all modes, and that of the elastic ones."""
    model, damping = solid(**SOLIDS[name]), SOLIDS[name]["damping"]
    squares, shapes = la.eigh(model.K.toarray(), model.M.toarray())
    squares[: 6 * (name == "free")] = 0
    rates = damping.get("mass", 0) + damping.get("stiffness", 0) * squares
    rates, s = rates + 2 * damping.get("ratio", 0) * np.sqrt(squares), 1j * OMEGA[:, None]
    gains, ports = 1 / (s**2 + rates * s + squares), shapes.T @ model.B
    return [np.einsum("ki,wk,kj->wij", ports, x, ports) for x in (gains, gains * (squares > 0))]


@pytest.mark.parametrize("name", SOLIDS)
def test_a_solid_meets_its_tolerance_without_a_factorisation(by_rank, name):
    rom, (G, elastic) = by_rank[0][name], modal_responses(name)
    sizes = np.maximum(abs(elastic).max(axis=0), abs(G - elastic))
    assert rom.converged
    assert (abs(G - response(rom, 1j * OMEGA)) / sizes).max() < TOLERANCE
    assert rom.counts.factorizations == 0


@pytest.mark.parametrize("name", SOLIDS)
def test_multigrid_finds_the_rigid_motions_in_any_numbering(by_rank, name):
    """With translations alone, or with none, a digit and a half takes dozens of iterations."""
    counts = by_rank[0][name].counts
    assert counts.hierarchies == 1
    assert counts.iterations < 10 * counts.solves


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_groups_of_ranks_solve_for_all_columns(by_rank, method):
    model, (_, counts) = heat(9, 3), by_rank[0][method]
    for k, s in enumerate(SHIFTS):
        expected = spsolve((s * model.E - model.A).tocsc(), loads(model.A.shape[0]) + 0 * s)
        found, sizes = np.vstack([one[method][0][k] for one in by_rank]), abs(expected).max(axis=0)
        assert_allclose(found / sizes, expected / sizes, atol=1e-8)
    assert all(one[method][1] == counts for one in by_rank)
    assert counts.solves >= len(SHIFTS) * COLUMNS
    assert counts.factorizations + counts.hierarchies >= min(2, len(by_rank))

"""Exact rows and checks from the factors of ADI's real shifts, against SciPy's sparse LU."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from numpy.linalg import norm

from lrtan_sparse import tuning
from lrtan_sparse.dense.points import Point
from lrtan_sparse.splitting.spectrum import Spectrum
from lrtan_sparse.surrogates.adi.dual import DualSpace
from lrtan_sparse.surrogates.adi.surrogate import AdiSurrogate
from lrtan_sparse.transforms.algebraic import Dynamics
from tests.models import heat, opened

FREQUENCIES = 3.0, 200.0, 1e4


@contextmanager
def like_a_large_plate(model, engine):
    """With direct solves at real shifts only."""
    with opened(model, engine) as system:
        choices = system.solver.choices
        choices[False] = replace(choices[False], iterative=True)
        yield system


def transposed_solution(model, s, right):
    return sla.splu((s * model.E - model.A).T.tocsc()).solve(right + 0j)


@pytest.mark.parametrize("wind", [0, 30])
def test_rows_and_checks_need_no_further_factors_and_no_multigrid(wind, engine, monkeypatch):
    monkeypatch.setattr(tuning, "SMALL", 0)
    model, directions = heat(50, 2, p=2, q=3, wind=wind), np.array([[0.6], [0.8j]])
    with like_a_large_plate(model, engine) as system:
        surrogate = AdiSurrogate(Dynamics(system), 0, row_tolerance=tuning.CORRECTION)
        small, before = surrogate.tighten(1e-6).model, replace(system.solver.counts)
        rows = surrogate.exact_rows([Point(1j * w, directions) for w in FREQUENCIES]).residuals
        responses = surrogate.check(FREQUENCIES, 1e-4).responses
        assert system.solver.counts == before
    for omega in FREQUENCIES:
        y = transposed_solution(model, 1j * omega, model.C.T)
        row, G = directions.conj().T @ y.T @ surrogate._steering.adi.W, y.T @ model.B
        assert norm(rows[1j * omega] - row) < tuning.CORRECTION * norm(row)
        missed = norm(G - small.response(np.array([1j * omega]))[0])
        assert norm(G - responses[omega]) < 0.05 * missed


def test_a_poor_space_gives_no_solution_that_misses_its_tolerance():
    model, s = heat(50, 2, wind=30), 500j
    with like_a_large_plate(model, "scipy") as system:
        space, found = DualSpace(system, Spectrum(10, 1e5), is_wanted=True), []
        for shift in 1e5, 1e4, 1e3, 1e3, 300, 300, 300, 300, 300, 300:
            space.extend(complex(shift))
            found.append(space.solve(s, system.Ct, 0.05))
    assert found[0] is None
    assert found[-1] is not None
    for y in (y for y in found if y is not None):
        residual = model.C.T - (s * model.E - model.A).T @ y
        assert (norm(residual, axis=0) <= 0.05 * norm(model.C, axis=1)).all()


def test_many_outputs_are_left_to_multigrid():
    with like_a_large_plate(heat(50, 2, p=40), "scipy") as system:
        DualSpace(system, Spectrum(10, 1e5), is_wanted=True).extend(100 + 0j)
        assert system.solver.counts.solves == 0

"""The projected surrogate, on structures of every kind, against dense computations."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lrtan_sparse import Model, reduce, tuning
from lrtan_sparse.surrogates.projection import estimate
from tests.models import heat, normal, true_error
from tests.reductors.test_band import errors
from tests.structures import Beam, chain, massless

BAND = (2, 14)


def membrane(cells=13, dampers=0.0, spin=0.0, follower=0.0, loss=0.0, velocities=False):
    """An oblong membrane with 0.5% damping, forced at two nodes and measured at two others."""
    square = heat(cells, 2)
    n, picks = square.order, np.eye(square.order)
    stretch = sp.diags_array(np.linspace(1, 1.4, n))
    M, K = stretch @ square.E @ stretch, -square.A
    skew = sp.triu(M, 1) - sp.tril(M, -1)
    damping = 0.03 * M + 7e-4 * K + spin * skew
    damping += dampers * sp.diags_array(picks[[n // 7, n // 2, n - 9]].sum(axis=0))
    K = (K + follower * skew) * (1 + 1j * loss if loss else 1)
    outputs = {"Cv" if velocities else "C": picks[[n // 5, n - 30]]}
    return Model.second_order(M, K, picks[:, [n // 3, n - 2]], damping=damping, **outputs)


KINDS = {
    "proportional": {},
    "dampers": {"dampers": 0.05},
    "gyroscopic": {"spin": 2.0},
    "unsymmetric": {"follower": 0.1, "dampers": 0.02},
    "complex": {"loss": 0.002},
    "velocities": {"velocities": True, "dampers": 0.02},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_band_of_any_structure_takes_few_factorisations(kind, engine):
    model = membrane(**KINDS[kind])
    rom = reduce(model, tolerance=1e-3, gramian="band", band=BAND, engine=engine)
    error = errors(model, rom, BAND)[0]
    assert rom.stable
    assert error <= 1e-3
    assert_allclose(rom.relative_h2_error, error, rtol=0.1)
    assert rom.counts.factorizations <= 4 < len(rom.points)


@pytest.mark.parametrize("kind", KINDS)
def test_a_structure_is_projected_by_default(kind):
    model = membrane(9, **KINDS[kind])
    rom = reduce(model, tolerance=1e-2)
    assert (rom.gramian, rom.stable, rom.converged) == ("projection", True, True)
    assert_allclose(rom.relative_h2_error, true_error(model, rom), rtol=0.1)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_figure_is_true_for_random_dampers_and_ports(seed):
    rng, plain = np.random.default_rng(seed), chain(50)
    dampers = sp.diags_array(10 * rng.random(50) * (rng.random(50) < 0.1))
    B, C = normal(rng, (50, rng.integers(1, 4))), normal(rng, (rng.integers(1, 4), 50))
    model = Model.second_order(plain.M, plain.K, B, C, damping=dampers + 2e-3 * plain.K)
    rom = reduce(model, tolerance=1e-2, engine="scipy")
    error = true_error(model, rom)
    assert error <= 1e-2
    assert_allclose(rom.relative_h2_error, error, rtol=0.1)


def test_the_checks_catch_a_projection_that_thinks_too_well_of_itself(monkeypatch):
    def boastful(self, earlier, sizes, honest=estimate.ProjectedResponse.estimate):
        found = honest(self, earlier, sizes)
        return replace(found, error=1e-4 * found.error, channel_error=1e-4 * found.channel_error)

    monkeypatch.setattr(estimate.ProjectedResponse, "estimate", boastful)
    rom = reduce(model := membrane(), tolerance=1e-3, gramian="band", band=BAND)
    assert errors(model, rom, BAND)[0] <= 1.1 * rom.relative_h2_error <= 1.1e-3


@pytest.mark.parametrize("keys", [{}, {"gramian": "band", "band": (1, 300)}])
def test_the_basis_takes_no_solve_and_gives_the_displacements(keys):
    model = Beam(64, 2**-3, 2**-11).model
    plain, rom = (reduce(model, tolerance=1e-4, basis=basis, **keys) for basis in (False, True))
    assert rom.counts == plain.counts
    s = 10j  # near the first resonance
    true = la.solve((s * s * model.M + s * model.damping + model.K).toarray(), model.B)
    lifted = rom.basis @ la.solve(s * np.eye(rom.order) - rom.A, rom.B)
    assert la.norm(lifted - true) <= 1e-3 * la.norm(true)


@pytest.mark.parametrize(
    "model",
    [massless()[0], chain(damping=0.01 * chain().K - 0.5 * chain().M)],
    ids=["massless", "unstable"],
)
def test_the_gramian_takes_over_where_a_projection_cannot_serve(model):
    rom = reduce(model, tolerance=1e-3)
    assert rom.converged
    assert rom.gramian in ("adi", "dense")


def test_the_gramian_takes_over_from_a_projection_that_reaches_its_limit(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_PROJECTED", 10)
    rom = reduce(chain(), tolerance=1e-4)
    assert rom.gramian != "projection"
    assert true_error(chain(), rom) <= 1e-4

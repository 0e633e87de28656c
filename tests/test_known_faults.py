"""Models that release 0.3.0 got wrong, each with its right result."""

import json
from itertools import product
from math import tau

import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal

from lrtan_sparse import Model, SolverError, load_model, reduce
from lrtan_sparse.config import read_config
from tests import everyday
from tests.everyday import ALUMINIUM, RATIO, STEEL, collocated, heat_path, modal_terms
from tests.judge import dense, exact_response

TOLERANCE, DIE = 1e-3, slice(8)


def reduced(model, **asked):
    rom = reduce(model, engine="scipy", **asked)
    assert rom.converged, rom.notes
    return rom


def test_a_free_bar_keeps_its_first_bending_mode_beside_its_rigid_body_line():
    M, K = STEEL.matrices(20)
    ends = np.eye(len(M))[[0, -2]]
    model = Model.second_order(M, K, ends[0], ends, damping=RATIO)
    rom = reduced(model, tolerance=TOLERANCE, norm="peak", band=("1 Hz", "2 kHz"))
    first = STEEL.hertz(everyday.FREE_ROOTS[0])
    assert first == pytest.approx(1181.5, rel=1e-4)
    assert abs(everyday.resonances_in_hertz(rom) / first - 1).min() < 1e-4
    assert abs(exact_response(rom, [tau * first])) == pytest.approx(1.93e-6, rel=1e-2)
    omega = tau * np.geomspace(1, 2000, 1500)
    terms = modal_terms(model, omega, rigid=2, shift=5e7)
    R = exact_response(rom, omega)
    assert everyday.peak_error(terms.sum(axis=0), R, terms[:2].sum(axis=0)) <= TOLERANCE


def test_a_bar_on_soft_mounts_is_right_pointwise_far_above_its_bounce():
    M, K = ALUMINIUM.matrices(60)
    K[[0, -2], [0, -2]] += 13.0  # it bounces at 1 Hz
    model = collocated(M, K, [-2, 60])
    rom = reduced(model, tolerance=TOLERANCE, norm="pointwise", band=(0, "5 kHz"))
    omega = tau * np.r_[0, np.geomspace(0.1, 5000, 2500)]
    G, R = modal_terms(model, omega, shift=1e4).sum(axis=0), exact_response(rom, omega)
    true = everyday.pointwise_errors(G, R, omega).max()
    assert true <= TOLERANCE
    assert true <= 1.2 * rom.pointwise_error


@pytest.mark.parametrize("drive", ["stiff spring", "large mass"])
def test_a_beam_that_is_driven_at_its_root_has_the_modes_of_a_cantilever(drive):
    M, K = ALUMINIUM.matrices(60)
    picks, is_free = np.eye(len(M)), drive == "large mass"
    (M if is_free else K)[0, 0] += (factor := 1e6 if is_free else 1e20)
    K[1, 1] += 1e20
    model = Model.second_order(M, K, factor * picks[0], picks[[-2, 60]], damping=RATIO)
    rom = reduced(model, tolerance=TOLERANCE, norm="peak", band=(tau * is_free, "2 kHz"))
    modes = ALUMINIUM.hertz(everyday.CLAMPED_ROOTS)
    assert modes == pytest.approx([45.70, 286.4, 801.8, 1571], rel=2e-4)
    found = everyday.resonances_in_hertz(rom)
    omega = tau * np.geomspace(1, 2000, 1500)
    terms = modal_terms(model, omega, rigid=int(is_free), shift=1e5)
    rigid = terms[: int(is_free)].sum(axis=0)
    assert everyday.peak_error(terms.sum(axis=0), exact_response(rom, omega), rigid) <= TOLERANCE
    # In displacements, a force on the large mass leaves the higher modes below the tolerance.
    for mode in modes[:2] if is_free else modes:
        assert abs(found / mode - 1).min() < 1e-3


def test_eight_states_of_a_cantilever_are_no_worse_than_four_modes_and_a_static_correction():
    model = collocated(*ALUMINIUM.matrices(60, clamped=True), [-2, 58])
    rom = reduced(model, order=8, norm="pointwise", band=(0, "2 kHz"))
    omega = tau * np.r_[0, np.geomspace(1, 2000, 2500)]
    G = (terms := modal_terms(model, omega)).sum(axis=0)
    truncated = terms[:4].sum(axis=0) + terms[4:, 0].sum(axis=0)
    rival, true = (
        everyday.pointwise_errors(G, R, omega).max()
        for R in (truncated, exact_response(rom, omega))
    )
    assert rival == pytest.approx(0.28, abs=0.01)
    assert rom.order == 8
    assert true <= rival
    assert true == pytest.approx(rom.pointwise_error, rel=0.1)


def test_a_ladder_with_sources_at_its_ends_stays_passive_in_few_states():
    model = everyday.rlc_line(30)
    rom = reduced(model, tolerance=TOLERANCE, norm="peak", band=(0, 100), keep_structure=True)
    omega = np.r_[0, np.geomspace(1e-4, 100, 100), np.linspace(0.01, 2.2, 150)]
    assert everyday.peak_error(*(exact_response(x, omega) for x in (model, rom))) <= TOLERANCE
    assert rom.passive
    assert everyday.least_dissipation(rom, np.r_[omega, np.geomspace(100, 1e6, 30)]) > -1e-10
    E, A = dense(rom.structured.E), dense(rom.structured.A)
    assert la.eigvalsh(E)[0] >= -1e-12 * la.norm(E)
    assert la.eigvalsh(A + A.T)[-1] <= 1e-12 * la.norm(A)
    assert rom.order < 59  # the states that store energy


@pytest.mark.parametrize("seed", [0, 1])
def test_a_companion_form_of_high_degree_is_right_or_refused_as_ill_conditioned(seed):
    rng, heights = np.random.default_rng(seed), np.geomspace(0.01, 1, 24)
    poles = heights * (1j - rng.uniform(0.15, 0.7, 24))
    poles[[3, 9]] = heights[[3, 9]] * (1j + 0.1)
    residues = heights * (rng.standard_normal(24) + 1j * rng.standard_normal(24))
    poles, residues = np.r_[poles, poles.conj()], np.r_[residues, residues.conj()]
    denominator = np.poly(poles).real
    numerator = sum(r * np.poly(np.delete(poles, k)) for k, r in enumerate(residues)).real
    model = Model(*scipy.signal.tf2ss(numerator, denominator))
    try:
        outcome = reduce(model, tolerance=TOLERANCE, engine="scipy")
    except SolverError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "ill-conditioned" in outcome
        assert "companion form" in outcome
        return
    omega = np.r_[0, np.geomspace(1e-3, 10, 300)]
    G = (residues / (1j * omega[:, None] - poles)).sum(axis=1)[:, None, None]
    assert everyday.peak_error(G, exact_response(outcome, omega)) <= TOLERANCE
    assert len(outcome.unstable_poles) == 4


def test_four_foster_terms_of_a_power_module_have_its_thermal_resistance():
    model = heat_path(to_ambient=16.0, ports=[DIE])
    rom = reduced(model, order=4, keep_structure=True)
    omega = np.r_[0, np.geomspace(1e-2, 1e6, 100)]
    G, R = exact_response(model, omega), exact_response(rom, omega)
    assert rom.order == 4
    assert R[0] == pytest.approx(G[0], rel=0.015)
    assert everyday.peak_error(G, R) == pytest.approx(rom.channel_error, rel=0.1)
    assert not rom.poles.imag.any()
    assert not any("no further" in note for note in rom.notes)


def _on_a_cold_plate(system, seconds, watts=200.0, plate=0.05):
    """The rise at the first port, with a resistance in K/W from the second to the coolant."""
    A, B, C = dense(system.A), dense(system.B), dense(system.C)
    if getattr(system, "E", None) is not None:
        A, B = la.solve(dense(system.E), A), la.solve(dense(system.E), B)
    A = A - np.outer(B[:, 1], C[1]) / plate
    return watts * C[0] @ la.solve(A, (la.expm(A * seconds) - np.eye(len(A))) @ B[:, 0])


def test_a_nearly_insulated_module_is_told_that_the_peak_hides_its_fast_response():
    model = heat_path(to_ambient=1 / 300, ports=[DIE, -1])
    asked = {"tolerance": TOLERANCE, "steady_state": "exact", "keep_structure": True}
    rom, rise = reduced(model, norm="peak", **asked), _on_a_cold_plate(model, 0.01)
    assert abs(_on_a_cold_plate(rom, 0.01) / rise - 1) > 0.1  # or this is not the case to test
    assert rom.valid_up_to < 1 / 0.01
    assert f"{rom.valid_up_to / tau:.4g} Hz" in rom.summary()
    assert any("'pointwise'" in note for note in rom.notes)
    advised = reduced(model, norm="pointwise", band=(0, "1 kHz"), **asked)
    assert _on_a_cold_plate(advised, 0.01) == pytest.approx(rise, rel=1e-2)


def _lumped_beam():
    """Point masses without rotary inertia, so that half of the diagonal of M is zero."""
    _, K = ALUMINIUM.matrices(12, clamped=True)
    masses = np.tile([ALUMINIUM.mass / 12, 0], 12)
    masses[-2] /= 2
    return collocated(np.diag(masses), K, [-2])


def _under_integrated_plate(long=8, high=2, side=0.05, thickness=0.01):
    """Steel in plane stress, clamped on the left, whose mass has one Gauss point an element.

    So the hourglass modes have no mass, although no row of M is zero.
    """
    corners = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    law = 210e9 / (1 - 0.3**2) * np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]])
    stiffness = np.zeros((8, 8))
    for point in corners / np.sqrt(3):
        dx, dy = (corners * (1 + corners * point)[:, ::-1] / (2 * side)).T
        strains = np.array(
            [np.kron(dx, [1, 0]), np.kron(dy, [0, 1]), np.kron(dy, [1, 0]) + np.kron(dx, [0, 1])]
        )
        stiffness += thickness * side**2 / 4 * strains.T @ law @ strains
    mass = 7850 * thickness * side**2 / 16 * np.kron(np.ones((4, 4)), np.eye(2))
    numbers = np.arange(2 * (long + 1) * (high + 1)).reshape(long + 1, high + 1, 2)
    M, K = np.zeros((2, numbers.size, numbers.size))
    for i, j in product(range(long), range(high)):
        own = np.ix_(*[numbers[i : i + 2, j : j + 2].ravel()] * 2)
        M[own] += mass
        K[own] += stiffness
    free = slice(numbers[0].size, None)
    return collocated(M[free, free], (K + K.T)[free, free] / 2, [-1])


@pytest.mark.parametrize("band", [None, (0, "5 kHz")], ids=["all frequencies", "in a band"])
@pytest.mark.parametrize("build", [_lumped_beam, _under_integrated_plate])
def test_a_singular_mass_matrix_gives_the_static_deflection_and_the_first_mode(build, band):
    model = build()
    M, K, B = dense(model.M), dense(model.K), dense(model.B)
    assert np.linalg.matrix_rank(M) < len(M)
    rom = reduced(model, tolerance=1e-4, **({"norm": "peak", "band": band} if band else {}))
    first = la.eigvalsh(M, K)[-1] ** -0.5 / tau
    assert everyday.resonances_in_hertz(rom)[0] == pytest.approx(first, rel=1e-3)
    omega = tau * np.r_[0, np.geomspace(10, 5e3 if band else 1e6, 1500)]
    G, R = modal_terms(model, omega).sum(axis=0), exact_response(rom, omega)
    assert everyday.peak_error(G, R) <= 1e-4
    assert band or R[0] == pytest.approx(B.T @ la.solve(K, B), rel=1e-6)


@pytest.mark.parametrize("name", ["ccx_c3d20r", "ccx_c3d8r"])
def test_reduced_integration_bricks_agree_with_calculix(shared, name):
    folder = shared / "cases" / "files"
    if not (folder / f"{name}.yaml").exists():
        pytest.skip("the shared folder has no exports of CalculiX")
    config = read_config(folder / f"{name}.yaml")
    right = json.loads((folder / "expected.json").read_text())[name]
    model = load_model(**config.model.model_dump(exclude_unset=True))
    rom = reduced(model, **config.reduction.model_dump(exclude_unset=True))
    first = everyday.resonances_in_hertz(rom)[0]
    assert first == pytest.approx(right["first_frequency_hz"], rel=right["rtol"])
    assert rom.evaluate(0) == pytest.approx(np.array(right["steady_gain"]), rel=right["rtol"])

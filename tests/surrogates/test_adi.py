import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

from lrtan_sparse import tuning
from lrtan_sparse.api import reduce
from lrtan_sparse.splitting.spectrum import estimate_spectrum
from lrtan_sparse.surrogates.adi import iteration
from lrtan_sparse.surrogates.adi.iteration import adi_step, surrogate_of
from lrtan_sparse.surrogates.adi.surrogate import AdiSurrogate
from lrtan_sparse.transforms.algebraic import Dynamics
from tests.models import (
    changed,
    h2_norm,
    heat,
    heat_poles,
    opened,
    oscillators,
    plain,
    random_model,
    true_error,
)

MODELS = {
    "diffusion": heat(60),
    "convection": heat(12, 2, wind=30),
    "lightly damped": oscillators(20),
    "complex": random_model(0, 40, is_complex=True, mass=True),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_factor_converges_to_the_dense_lyapunov_solution(name, engine, monkeypatch):
    columns = []

    def recording(*arguments):
        step, Z, W = adi_step(*arguments)
        columns.append(Z)
        return step, Z, W

    monkeypatch.setattr(iteration, "adi_step", recording)
    with opened(MODELS[name], engine) as system:
        factor = AdiSurrogate(Dynamics(system), most_unstable=0).tighten(1e-8)
    A, B, _, _ = plain(MODELS[name])
    Z, gramian = np.hstack(columns), la.solve_continuous_lyapunov(A, -B @ B.conj().T)
    assert not factor.obstacle
    assert Z.dtype == factor.model.A.dtype == A.dtype
    assert la.norm(Z @ Z.conj().T - gramian) <= 1e-10 * la.norm(gramian)
    assert_allclose(factor.norm, h2_norm(MODELS[name]), rtol=1e-10)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_residual_of_the_lyapunov_equation_is_exactly_w_w(is_complex, engine):
    model = random_model(3, 12, q=3, is_complex=is_complex, mass=True)
    A, E, B = model.A.toarray(), model.E.toarray(), model.B
    steps, columns, W = [], [], B
    with opened(model, engine) as system:
        for shift, Q in [
            (0.5 + 0j, np.eye(3)),
            (1 + 2j, la.orth(B[:3, :2])),
            (0.1 - 1j, np.eye(3)),
        ]:
            step, Z, W = adi_step(system, W, shift, Q)
            steps, columns = [*steps, step], [Z, *columns]
        surrogate = surrogate_of(steps, system)
    Z = np.hstack(columns)
    product = A @ Z @ (E @ Z).conj().T
    assert_allclose(product + product.conj().T + B @ B.conj().T, W @ W.conj().T, atol=1e-12)
    S, Bs = surrogate.A, surrogate.B
    assert_allclose(S + S.conj().T + Bs @ Bs.conj().T, 0, atol=1e-14)
    s = 0.7j
    allpass = np.eye(3) - Bs.conj().T @ la.solve(s * np.eye(len(S)) - S, Bs)
    missed = model.C @ la.solve(s * E - A, B) - surrogate.response(np.array([s]))[0]
    assert_allclose(missed, model.C @ la.solve(s * E - A, W) @ allpass, atol=1e-12)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("accuracy", [1e-2, 1e-6])
def test_the_error_estimate_is_no_lower_than_the_error(name, accuracy):
    with opened(MODELS[name]) as system:
        factor = AdiSurrogate(Dynamics(system), most_unstable=0).tighten(accuracy)
    assert true_error(MODELS[name], factor.model) <= 1.2 * factor.error + 1e-12
    assert factor.error <= accuracy


def test_dependent_inputs_cost_no_solves():
    thin = heat(60, q=2)
    wide = changed(thin, B=thin.B @ np.random.default_rng(0).random((2, 6)), D=None)
    orders = []
    for model in thin, wide:
        with opened(model) as system:
            factor = AdiSurrogate(Dynamics(system), most_unstable=0).tighten(1e-6)
        assert true_error(model, factor.model) <= 1e-6
        orders.append(factor.model.order)
    assert orders[1] <= 1.5 * orders[0]


def test_a_tiny_input_with_a_large_effect_is_not_overlooked():
    model = heat(40, p=1, q=1)
    twice = {name: la.block_diag(M.toarray(), 5 * M.toarray()) for name, M in [("A", model.A)]}
    E = la.block_diag(*[model.E.toarray()] * 2)
    B, C = la.block_diag(model.B, 1e-12 * model.B), la.block_diag(model.C, 1e12 * model.C)
    scaled = changed(model, **twice, E=E, B=B, C=C, D=None)
    assert true_error(scaled, reduce(scaled, tolerance=1e-5, gramian="adi")) <= 1e-5


def test_a_factor_that_runs_out_of_steps_is_never_called_converged(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_DENSE", 40)
    with pytest.warns(UserWarning, match="ADI did not converge"):
        rom = reduce(oscillators(40), order=10, gramian="adi")
    assert not rom.converged
    assert rom.stable


@pytest.mark.parametrize("cells", [8, 300])
def test_the_spectral_bounds_enclose_the_poles_within_an_octave(cells, engine):
    with opened(heat(cells), engine) as system:
        spectrum = estimate_spectrum(Dynamics(system))
    moduli = -heat_poles(cells)
    assert 1 <= moduli.min() / spectrum.slowest <= 2.01
    assert 1 <= spectrum.fastest / moduli.max() <= 2.01

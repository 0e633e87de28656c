"""The second way to eigenvalues, against matrices that are built from theirs."""

import logging

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st

from lrtan_sparse import Model, ReducedModel, reduce
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.eigen import arnoldi

N = 60
LAYOUT = Layout.of(Ranks(), N)


def found_values(A, start, count):
    Q = scipy.linalg.orth(arnoldi(LAYOUT, lambda X: A @ X, start, count, 1e-11))
    return np.linalg.eigvals(Q.conj().T @ A @ Q)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([1, 1j]))
def test_it_finds_the_largest_of_pairs_of_eigenvalues(seed, count, unit):
    rng = np.random.default_rng(seed)
    values = 0.9 ** np.arange(N // 2) * np.exp(1j * rng.uniform(0.3, 2.8, N // 2))
    blocks = scipy.linalg.block_diag(*([[v.real, v.imag], [-v.imag, v.real]] for v in values))
    T = np.eye(N) + rng.normal(size=(N, N)) / 20
    found = found_values(unit * T @ blocks @ np.linalg.inv(T), unit * LAYOUT.random(1), count)
    np.testing.assert_allclose(sorted(abs(found))[::-1], abs(values).repeat(2)[:count], rtol=1e-8)
    assert abs(found[:, None] / unit - np.r_[values, values.conj()]).min(axis=1).max() < 1e-8


def test_it_goes_on_from_a_start_that_is_an_eigenvector():
    A = np.diag(np.r_[1.0, 3, 2, np.zeros(N - 3)])
    np.testing.assert_allclose(sorted(found_values(A, np.eye(N, 1), 2)), [2, 3])


def test_an_operator_that_overflows_gives_no_vector():
    assert arnoldi(LAYOUT, lambda X: np.inf * X, LAYOUT.random(1), 1, 1e-3).shape == (N, 0)


def test_unstable_poles_are_found_when_the_engines_eigensolver_fails(engine, monkeypatch, caplog):
    def fail(*arguments, **options):
        raise spla.ArpackError(-8)

    monkeypatch.setattr(spla, "eigs", fail)
    # SLEPc accepts this method for symmetric problems, and fails only when it is to solve.
    options = {"lrtan_eigen_eps_type": "lanczos"} if engine == "petsc" else {}
    A = sp.block_diag([[[1, 5], [-5, 1]], [[2]], sp.diags_array(-np.geomspace(1, 100, 97))])
    model = Model(A, np.ones(100), np.ones(100))
    with caplog.at_level(logging.INFO, "lrtan_sparse"):
        rom = reduce(model, tolerance=1e-4, gramian="adi", engine=engine, petsc_options=options)
    assert rom.converged
    assert sorted(rom.unstable_poles, key=np.imag) == pytest.approx([1 - 5j, 2, 1 + 5j])
    assert ("takes over from SLEPc" in caplog.text) == (engine == "petsc")


@pytest.mark.parametrize("ranks", [1])
def test_a_chain_of_index_3_on_which_slepc_fails(shared, mpi_python, tmp_path, ranks):
    path = shared / "cases/public/g600.mat"
    program = f"""
import scipy.io
from lrtan_sparse import Model, reduce
A, B, C, E = map(scipy.io.loadmat("{path}").get, "ABCE")
reduce(Model(A, B, C, E=E), tolerance=1e-4, engine="petsc").save("{tmp_path}", report=False)
"""
    # Rounding decides whether LAPACK can reorder the Schur form. With these kernels it cannot.
    done = mpi_python(["-c", program], ranks, env={"OPENBLAS_CORETYPE": "Nehalem"})
    assert done.returncode == 0, done.stderr
    A, B, C, E = (sp.csc_array(M) for M in map(scipy.io.loadmat(path).get, "ABCE"))
    points = 1j * np.array([0, 0.1, 0.24, 1])
    truth = np.array([C @ spla.spsolve(s * E - A, B.toarray()) for s in points])
    found = ReducedModel.load(tmp_path).evaluate(points)[:, :, 0]
    assert abs(found - truth).max() <= 1e-4 * abs(truth).max()

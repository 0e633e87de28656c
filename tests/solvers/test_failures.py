"""A solver that fails, or would, is reported by its true cause."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from lrtan_sparse import SolverError, reduce
from lrtan_sparse.solvers import scipy_engine
from lrtan_sparse.solvers.backend import Breakdown, Structure
from tests.models import heat, oscillators
from tests.structures import chain


def leave_free(monkeypatch, engine, size):
    module = "petsc.direct" if engine == "petsc" else "scipy_engine"
    monkeypatch.setattr(f"lrtan_sparse.solvers.{module}.free_memory", lambda *sharers: size)


def test_factors_that_would_not_fit_are_refused_with_their_size_and_the_remedies(
    engine, monkeypatch
):
    leave_free(monkeypatch, engine, 1e5)
    with pytest.raises(SolverError, match=r"need .*0\.0\d+ GB.*more ranks.*out.of.core.*low-rank"):
        reduce(heat(14, 3), 4, method="direct", engine=engine)


def test_factors_that_only_just_fit_are_not_refused(engine, monkeypatch):
    leave_free(monkeypatch, engine, 2e7)
    assert reduce(heat(14, 3), 4, method="direct", engine=engine).converged


@pytest.mark.parametrize("model", [heat(30), chain()], ids=["first order", "structure"])
def test_a_failure_is_no_pole_whatever_its_message_says(model, monkeypatch):
    def fail(*_):
        raise Breakdown("no memory for the search for a singular block")

    monkeypatch.setattr(scipy_engine.SuperLu, "factor", fail)
    with pytest.raises(SolverError, match="no memory"):
        reduce(model, 4, engine="scipy")


def test_the_iterations_of_a_failed_solve_are_counted(engine):
    keys = {"gramian": "adi", "method": "iterative", "preconditioner": "pyamg"}
    rom = reduce(oscillators(150, damping=0.3), 8, engine=engine, **keys)
    assert "Direct solves took over" in " ".join(rom.notes)
    assert rom.counts.iterations > 0
    assert f" {rom.counts.iterations} iterations" in rom.summary()


@pytest.mark.parametrize("singular", [False, True])
def test_a_zero_pivot_of_superlu_is_not_told_by_its_message(singular, monkeypatch):
    def misleading(K, splu=spla.splu):
        if not singular:
            raise RuntimeError("Factor is exactly singular")
        try:
            return splu(K)
        except RuntimeError:
            raise RuntimeError("in other words") from None

    monkeypatch.setattr(spla, "splu", misleading)
    K = np.array([[1.0, -1], [-1, 1 if singular else 2]])
    with pytest.raises(Breakdown) as failure:
        scipy_engine.SuperLu(Structure(True, True, False)).factor(sp.csr_array(K))
    assert failure.value.singular == singular

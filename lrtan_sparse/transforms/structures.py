"""Rewriting a structure's accelerations and modal damping as the matrices that ADI needs."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.dense.structured import Structured
from lrtan_sparse.errors import IN_A_BAND, InputError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.system import open_system


def with_damping_matrix(local: LocalModel, ranks: Ranks) -> tuple[LocalModel, Structured]:
    """The dense matrix in place of `ratio`, and the structure in all its modes. Collective."""
    layout = Layout.of(ranks, len(local.states))
    M, K = (ranks.stacked(local.square[name].toarray()) for name in "MK")
    B, C, Cv = (ranks.stacked(local.tall[name]) for name in ("B", "C", "Cv"))

    def decomposed() -> tuple[Array, Structured]:
        omega, shapes = Structured(np.array([M, 0 * M, K]), B, C.T[None]).modes
        # Rounding gives a rigid-body mode a frequency, which must not become a damping.
        rounding = local.precision * np.einsum("ij,ij->j", abs(shapes), abs(K) @ abs(shapes))
        omega = omega * (omega**2 > rounding)
        forces = M @ shapes * np.sqrt(2 * local.ratio * omega)
        terms = np.array([np.eye(len(M)), 0 * M, np.diag(omega**2)])
        ports, rigid = (shapes.T @ B, np.array([C.T, Cv.T]) @ shapes), int(sum(omega == 0))
        return forces @ forces.T, Structured(terms, *ports, local.ratio, rigid, decoupled=True)

    damping, modal = ranks.on_root(decomposed)
    rows = sp.csr_array(damping[layout.first : layout.first + layout.count])
    return replace(local, square=local.square | {"damping": rows}, ratio=0.0), modal


def without_accelerations(local: LocalModel, engine: Engine, ranks: Ranks) -> LocalModel:
    """Ca q'' as Ca M⁻¹ (B u − damping q' − K q), which takes a factorisation of M. Collective."""
    layout, M = Layout.of(ranks, len(local.states)), local.square["M"]
    massless = abs(M).sum(axis=1) == 0
    filled = M + sp.diags_array(1.0 * massless, offsets=layout.first, shape=M.shape, format="csr")
    tall = {"B": local.tall["B"], "C": local.tall["Ca"]}
    masses = replace(local, square={"A": -filled, "E": filled}, tall=tall, shift=0.0, dual=False)
    with open_system(masses, engine, ranks, "auto", Checkpoint()) as system:
        Z = None if system.solver.is_singular(0j) else system.solver.solve(0j, system.Ct, True)
    if Z is None or not ranks.all(not Z[massless].any()):
        raise InputError(
            "An acceleration is measured where the structure has no mass, so it grows with "
            f"frequency. {IN_A_BAND}"
        )
    tall = {name: X for name, X in local.tall.items() if name != "Ca"}
    for output, name in ("C", "K"), ("Cv", "damping"):
        matrix = engine.matrix(layout, local.square[name])
        tall[output] = tall[output] - matrix.times(Z, True)
        matrix.close()
    return replace(local, tall=tall, D=local.D + ranks.sum(Z.T @ tall["B"]))

"""The basis V that lifts a reduced state to the full one, x ≈ V xr, at the least H2 error.

That V is the cross Gramian of the two states over the reduced Gramian. It takes one solve at the
mirror image of each reduced pole, and no stored Z.
"""

from functools import partial

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import Tall, digest
from lrtan_sparse.dense.lyapunov import hammarling
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.errors import GaveUp, SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.deflated import Split
from lrtan_sparse.solvers.system import System
from lrtan_sparse.splitting.unstable import with_unstable_near
from lrtan_sparse.surrogates.surrogate import SurrogateModel


def lifting_basis(system: System, surrogate: SurrogateModel, stable: StateSpace) -> Array:
    """Local rows of V for the surrogate's unstable part plus a reduced model. Collective."""
    split, unstable = system.no_split(), surrogate.unstable
    for pole in unstable.poles:
        if split.order < unstable.order:
            found = with_unstable_near(system, split, pole, surrogate.spectrum, system.order)
            split = split if isinstance(found, GaveUp) else found
    if split.order < unstable.order:
        raise SolverError(
            "The eigenvectors of the unstable poles, which the basis needs, were not found."
        )
    mix = system.ranks.on_root(partial(_state_change, system.part_of(split), unstable))
    V = side_by_side(combine(split.V, mix), _stable_columns(system, split, stable))
    system.solver.release()
    V = V[::2] if system.pencil.is_linearisation else V  # a structure's positions
    return V.real.copy() if system.is_real else V


def leading_fields(basis: Array, model: StateSpace, band: tuple[float, float] | None) -> Array:
    """The fields that make up most of the lifted state, each with a peak of 1."""
    moduli = abs(model.poles[model.poles != 0])
    low, high = band or (0.0, 10 * moduli.max(initial=1.0))
    omega = np.geomspace(
        low or min(moduli.min(initial=high), high) / 10, high, tuning.FIELD_SAMPLES
    )
    states = StateSpace(model.A, model.B, np.eye(model.order)).response(1j * omega)
    samples = np.hstack(list(np.sqrt(omega)[:, None, None] * states))
    Q, R = la.qr(basis, mode="economic")
    fields = (
        Q
        @ la.svd(R @ np.hstack([samples.real, samples.imag]), full_matrices=False)[0][
            :, : tuning.FIELDS
        ]
    )
    return fields / fields[abs(fields).argmax(axis=0), np.arange(fields.shape[1])]


def _state_change(new: StateSpace, old: StateSpace) -> Array:
    """T with x_new = T x_old, for two realisations of one unstable system."""
    if old.order == 0:
        return np.zeros((new.order, 0))
    cross, own = (
        la.solve_sylvester(one.A, old.A.conj().T, one.B @ old.B.conj().T) for one in (new, old)
    )
    return cross @ la.pinv(own)


def _stable_columns(system: System, split: Split, model: StateSpace) -> Array:
    """Those for the states of a stable model."""
    if model.order == 0:
        return system.B[:, :0]

    def normal_form() -> tuple[Array, Array, Array]:
        T, Q = la.schur(model.A + 0j, output="complex")
        Z, S, Bs = hammarling(T, Q.conj().T @ model.B)
        return S.diagonal(), Bs, la.pinv(Q @ Z, rtol=tuning.ROUNDING)

    poles, Bs, from_model = system.ranks.on_root(normal_form)
    # In the input-normal states the cross Gramian's columns are ADI steps along the rows of Bs.
    key, checkpoint = digest("basis", poles, Bs), system.checkpoint
    W, V = split.removed_from(system.B) + 0j, np.zeros((len(system.B), len(poles)), complex, "F")
    left = len(poles)
    saved = checkpoint.follow("basis", lambda: {"key": key, "W": Tall(W), "V": Tall(V[:, left:])})
    if saved and saved["key"] == key:
        left -= saved["V"].rows.shape[1]
        W, V[:, left:] = saved["W"].rows, saved["V"].rows
    while left:
        k = left - 1
        log.debug("Basis: column %d of %d", len(poles) - k, len(poles))
        shift = complex(-poles[k].conjugate())
        shift = complex(shift.real) if abs(shift.imag) < tuning.EXACT * shift.real else shift
        V[:, [k]] = system.solver.solve(shift, combine(W, Bs[[k]].conj().T), tolerance=tuning.NOISE)
        W = split.removed_from(W - combine(system.pencil.E(V[:, [k]]), Bs[[k]]))
        left = k
        checkpoint.offer()
    return combine(V, from_model)

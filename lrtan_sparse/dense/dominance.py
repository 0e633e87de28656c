"""Modal truncation: the modes that show most in some channel come first."""

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.band_model import BandModel
from lrtan_sparse.dense.modal import Modal
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


def by_dominance(model: StateSpace | BandModel, sizes: Array) -> StateSpace | None:
    """Its stable modes, by each one's peak over a channel's size. None if the modes cancel."""
    if isinstance(model, BandModel):
        if (form := model.system.modal_form()) is None:
            return None
        (low, high), poles, B, C = model.band, form.A.diagonal(), form.B, form.C
    elif (modal := Modal.of(model.A, model.B)).T.ndim == 1:
        (low, high), poles, B, C = (0, np.inf), modal.T + 0j, modal.B, model.C @ modal.X
    else:
        return None
    distances = np.hypot(poles.real, abs(poles.imag) - abs(poles.imag).clip(low, high))
    residues = (abs(C.T[:, :, None] * B[:, None]) / sizes).max(axis=(1, 2))
    order = np.argsort(-residues / np.maximum(distances, tuning.LEAST_SIZE))
    order = order[poles[order].real < 0]
    if not (model.is_real and len(order)):
        return StateSpace(np.diag(poles[order]), B[order], C[:, order])
    blocks, rows, columns = [], [], []
    for k in order[poles[order].imag >= 0]:
        x, y, states = poles[k].real, poles[k].imag, 2 if poles[k].imag else 1
        blocks.append(np.array([[x, -y], [y, x]])[:states, :states])
        rows += [B[k].real, B[k].imag][:states]
        columns += [states * C[:, k].real, -2 * C[:, k].imag][:states]
    return StateSpace(la.block_diag(*blocks), np.array(rows), np.array(columns).T)

"""The steady state, or DC gain, of a small model."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


def steady_states(model: StateSpace) -> Array:
    """−A⁻¹B, refined in long doubles, since the A of a stiff model is badly conditioned."""
    if model.order == 0:
        return model.B
    factors, extended = la.lu_factor(model.A), np.longdouble if model.is_real else np.clongdouble
    X = -la.lu_solve(factors, model.B)
    return X - la.lu_solve(factors, (model.A.astype(extended) @ X + model.B).astype(X.dtype))


def steady_gain(model: StateSpace) -> Array:
    return model.C @ steady_states(model) + (0 if model.D is None else model.D)


def with_steady_gain(model: StateSpace, gain: Array, sizes: Array) -> StateSpace:
    """The model after the least change of C, or else of B, that gives it this steady gain.

    For an input-normal model that is the least change in the H2 norm. The poles stay. `sizes` are
    what each channel's miss is held against.
    """
    gain = gain.real if model.is_real else gain
    changed = _by_outputs(model, X := steady_states(model), gain, sizes)
    reached = changed.C @ X + (0 if model.D is None else model.D)
    if (abs(reached - gain) <= gain.size * tuning.EXACT_STEADY * sizes).all():
        return changed
    dual = model.transposed()
    other = _by_outputs(dual, steady_states(dual), gain.T, sizes.T).transposed()
    return min(changed, other, key=lambda one: (abs(steady_gain(one) - gain) / sizes).max())


def _by_outputs(model: StateSpace, X: Array, gain: Array, sizes: Array) -> StateSpace:
    """The least change of C, given the model's steady states X."""
    miss: Array = gain - model.C @ X if model.D is None else gain - model.C @ X - model.D
    if model.order == 0 or (abs(miss) <= tuning.EXACT_STEADY * sizes).all():
        return model
    lengths = np.maximum(la.norm(X, axis=0), np.finfo(float).tiny)
    U, sigma, Vh = la.svd(X / lengths, full_matrices=False, lapack_driver="gesvd")
    parts = miss / lengths @ Vh.conj().T
    # A part that is small already is not worth the large change that a small σ would ask for.
    matters = abs(parts) * (abs(Vh) * lengths / sizes[:, None]).max(axis=2) > tuning.EXACT_STEADY
    inverse = 1 / np.where(sigma > tuning.EXACT * sigma[0], sigma, np.inf)
    return replace(model, C=model.C + (parts * matters * inverse) @ U.conj().T)

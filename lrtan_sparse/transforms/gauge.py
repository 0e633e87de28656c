"""A singular pencil whose response exists, as with edge elements that have no gauge.

A tiny multiple of its diagonal makes the stiffness regular. If no input drives the null space and
no output sees it, the response hardly notices. That is measured, and counts in the error figure.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import warn
from lrtan_sparse.solvers.system import PolynomialSystem


def gauged(
    local: LocalModel, ranks: Ranks, opened: Callable[[LocalModel], PolynomialSystem]
) -> LocalModel | None:
    """The model made regular, or None if it has no response. Collective."""
    model = _stiffened(local, ranks, tuning.GAUGE)
    near = _responses(opened(model))
    far = _responses(opened(_stiffened(local, ranks, 2 * tuning.GAUGE)))
    if not len(near) or near.shape != far.shape:
        return None
    sizes = np.maximum(abs(near).max(axis=(0, 2), keepdims=True), np.finfo(float).tiny)
    if not (change := float((abs(far - near) / sizes).max())) < tuning.MINOR:
        return None
    if ranks.rank == 0:
        warn(
            "The model's matrices are singular for every s, as without a gauge. They were made "
            f"regular by {tuning.GAUGE:g} of their diagonal, which changes the response by "
            f"{change:.0e}."
        )
    cause = "making the singular matrices regular changes that much. Give the model a gauge"
    omitted = replace(local.omitted, relative=local.omitted.relative + change, cause=cause)
    return replace(model, omitted=omitted)


def _stiffened(local: LocalModel, ranks: Ranks, share: float) -> LocalModel:
    """With that share of its diagonal added to A or K."""
    K, first = local.stiffness, Layout.of(ranks, len(local.states)).first
    more = sp.diags_array(share * K.diagonal(first), offsets=first, shape=K.shape, format="csr")
    return replace(local, square=local.square | {"K" if local.is_second_order else "A": K + more})


def _responses(system: PolynomialSystem) -> Array:
    """At 0, where a change of the stiffness counts most, and amid the poles."""
    with system:
        points = [complex(s) for s in (0, system.pencil.rate / np.e)]
        return np.array([system.response(s) for s in points if not system.solver.is_singular(s)])

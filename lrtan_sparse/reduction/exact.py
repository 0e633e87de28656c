"""From a plan made on the surrogate to a model that interpolates the large model itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrtan_sparse.gramian.factor import Factor
from lrtan_sparse.linalg.blocks import combine
from lrtan_sparse.linalg.system import System
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log
from lrtan_sparse.reduction.interpolant import Interpolant
from lrtan_sparse.reduction.plan import Stage
from lrtan_sparse.reduction.points import Point, merged


def residual_rows(system: System, W: Array, points: Sequence[Point]) -> dict[complex, Array]:
    """yW = U*C (sE − A)⁻¹ W at each point, by one transposed solve for each row. Collective.

    Up to an all-pass factor, yW is what the surrogate misses of U* G(s).
    """
    rows, distinct = {}, merged(points)
    for number, point in enumerate(sorted(distinct, key=lambda point: abs(point.value)), 1):
        log.debug("Exact solves: frequency %d of %d", number, len(distinct))
        y = system.solver.solve(point.value, combine(system.Ct, point.directions.conj()), True)
        rows[point.value] = system.ranks.sum(y.T @ W)
    return rows


def corrected(
    factor: Factor, stages: Sequence[Stage], rows: dict[complex, Array]
) -> tuple[Stage, ...]:
    """The planned stages with their exact rows. Only the last one's error is computed again."""
    current, left, result = Interpolant.empty(factor.surrogate), dict(rows), [stages[0]]
    for stage in stages[1:]:
        point = stage.points[-1]
        yW, left[point.value] = np.vsplit(left[point.value], [point.rank])
        current = current.extended(point, yW)
        result.append(replace(stage, model=current.model))
    return (*result[:-1], replace(result[-1], error=current.error / factor.norm))

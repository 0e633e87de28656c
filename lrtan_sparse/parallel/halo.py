"""The rows of other ranks that a rank's part of a sparse matrix needs, and their exchange."""

import numpy as np

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import Layout


class Halo:
    """Fetches the rows `needed`, which ascend, from blocks in a layout. Collective."""

    def __init__(self, layout: Layout, needed: Array) -> None:
        self._ranks = ranks = layout.ranks
        parts = np.split(needed, needed.searchsorted(ranks.gather(layout.first)[1:]))
        asked = ranks.exchange(parts)
        self._given = np.concatenate(asked) - layout.first
        self._sent, self._arriving = (np.array([len(x) for x in some]) for some in (asked, parts))

    def of(self, X: Array) -> Array:
        """Those rows, stored by rows."""
        given = X.take(self._given, axis=0)
        return self._ranks.swapped(given, self._sent, self._arriving)

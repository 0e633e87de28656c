"""The sizes that the errors of single channels are held against, given the channels' gains.

A channel that symmetry makes zero must not cost states, so sizes have floors.
"""

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.model import Array


def peak_sizes(peaks: Array) -> Array:
    """Steady gains get the same floor."""
    return _floored(peaks, tuning.PEAK_FLOOR)


def pointwise_sizes(gains: Array, peaks: Array) -> Array:
    """`gains` has a matrix for each frequency."""
    return np.maximum(_floored(gains, tuning.POINTWISE_FLOOR), tuning.NOTCH_FLOOR * peaks)


def _floored(sizes: Array, share: float) -> Array:
    """At least that share of the smaller of the largest in its row and in its column."""
    neighbours = np.minimum(sizes.max(axis=-1, keepdims=True), sizes.max(axis=-2, keepdims=True))
    return np.maximum(sizes, np.maximum(share * neighbours, tuning.LEAST_SIZE))

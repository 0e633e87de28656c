"""The scales of a small model's ports, and the sizes that its channels' errors are held against.

A channel that symmetry makes zero must not cost states, so sizes have floors.
"""

from dataclasses import dataclass, replace

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array


@dataclass(frozen=True, eq=False)
class PortScales:
    """G becomes diag(outputs) G diag(inputs). They are powers of 2, which cost no digit."""

    outputs: Array
    inputs: Array

    @classmethod
    def balancing(cls, sizes: Array) -> "PortScales":
        """Those that give the rows of a positive matrix like sums, and its columns (Sinkhorn)."""
        inputs = np.ones(sizes.shape[1])
        for _ in range(tuning.SINKHORN_SWEEPS):
            outputs = 1 / (sizes @ inputs)
            inputs = 1 / (outputs @ sizes)
            inputs /= inputs.max()
        return cls(*(np.exp2(np.rint(np.log2(x))) for x in (1 / (sizes @ inputs), inputs)))

    @property
    def factors(self) -> Array:
        """Of each channel."""
        return np.outer(self.outputs, self.inputs)

    def apply(self, model: StateSpace) -> StateSpace:
        if (self.inputs == 1).all() and (self.outputs == 1).all():
            return model  # with all that is known of it
        D = None if model.D is None else self.factors * model.D
        return replace(model, B=model.B * self.inputs, C=self.outputs[:, None] * model.C, D=D)

    def undo(self, model: StateSpace) -> StateSpace:
        return PortScales(1 / self.outputs, 1 / self.inputs).apply(model)

    def input_normal(self, model: StateSpace) -> StateSpace:
        """An input-normal model scaled, and input-normal again."""
        scaled = self.apply(model)
        return scaled if (self.inputs == 1).all() else scaled.input_normal()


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

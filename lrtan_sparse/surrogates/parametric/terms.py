"""The sparse terms of a model with parameters, and their projections at any values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.dense.parametric import Parametric
from lrtan_sparse.dense.structured import TERMS
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parameters import middle_of, term_name
from lrtan_sparse.solvers.polynomial import Polynomial, Weights
from lrtan_sparse.surrogates.projection.sketch import Projected, Sketch


class Terms(Polynomial):
    """The polynomial at the middle values, with the parameters' terms after its first one."""

    def __init__(self, local: LocalModel, middle: Polynomial) -> None:
        self._middle, self._parameters, names = middle, local.parameters, TERMS[middle.degree]
        keys = {
            (p, k): key
            for p, parameter in enumerate(local.parameters)
            for k, name in enumerate(names)
            if (key := term_name(name, parameter.name)) in local.square
        }
        self._places = list(keys)  # the parameter and the matrix of each further term
        first, *others = middle.terms
        further = [local.square[key] for key in keys.values()]
        super().__init__(middle.engine, middle.layout, [first, *further, *others], dual=False)

    @property
    def degree(self) -> int:
        return self._middle.degree

    def weights(self, s: complex) -> Weights:
        first, *others = self._middle.weights(s)
        return first, *[0.0] * len(self._places), *others

    def _split(self, stack: Array) -> tuple[Array, Array]:
        """Something for each term, as that of the middle and that of each parameter."""
        middle = stack[[0, *range(-self.degree, 0)]]
        slopes = np.zeros((len(self._parameters), *middle.shape), stack.dtype)
        for place, X in zip(self._places, stack[1:], strict=False):
            slopes[place] = X
        return middle, slopes

    def leaves_alone(self, projected: Projected, count: int) -> bool:
        """Whether no parameter gives the first columns a stiffness.

        With a damping ratio K is semidefinite, so no energy means no force. The energy is the
        surer test, since the error of a computed mode enters it squared.
        """
        slopes = self._split(projected.terms)[1][:, -1]
        columns = count if projected.ratio else None
        return all(la.norm(K[:count, :columns]) <= tuning.NOISE * la.norm(K) for K in slopes)

    def parametric(self, projected: Projected, D: Array) -> Parametric:
        """The projection as a small model with the same parameters."""
        middle, slopes = self._split(projected.terms)
        if k := projected.rigid:
            stack = np.array([middle, *slopes])
            stack[:, -1, :k] = stack[:, -1, :, :k] = 0
            for X in stack[:, 1]:
                if la.norm(X[:k]) + la.norm(X[:, :k]) <= tuning.NOISE * la.norm(X):
                    X[:k] = X[:, :k] = 0
            middle, slopes = stack[0], stack[1:]
        for parameter, slope in zip(self._parameters, slopes, strict=True):
            middle = middle - parameter.middle * slope
        constant = replace(replace(projected, terms=middle, rigid=0).structured, rigid=k, D=D)
        return Parametric(constant, slopes, self._parameters)

    def at(self, projected: Projected, values: Sequence[float]) -> Projected:
        """The projection of the model that these values give."""
        steps = np.array(values) - middle_of(self._parameters)

        further = [steps[parameter] for parameter, _ in self._places]
        mix = np.zeros((self.degree + 1, len(self.terms)))
        mix[:, [0, *range(-self.degree, 0)]] = np.eye(self.degree + 1)
        mix[[k for _, k in self._places], range(1, len(further) + 1)] = further

        def combined(stack: Array, weights: Array = mix) -> Array:
            """Entry by entry, which keeps symmetry to the last bit."""
            pairs = (zip(row, stack, strict=True) for row in weights)
            return np.array([sum(w * X for w, X in row if w) for row in pairs])

        right, left = (
            Sketch(side.loads, combined(side.terms), combined(side.magnitudes, abs(mix)))
            for side in (projected.right, projected.left)
        )
        terms, k = combined(projected.terms), projected.rigid
        terms[-1, :k] = terms[-1, :, :k] = 0
        return replace(projected, terms=terms, right=right, left=left, rigid=0)

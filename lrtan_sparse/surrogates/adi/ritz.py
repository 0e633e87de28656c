"""What the residual of ADI consists of: Ritz modes of the pencil on the newest columns of Z."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrtan_sparse.checkpoint import State, Tall
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import combine, side_by_side
from lrtan_sparse.solvers.system import System


@dataclass(frozen=True, eq=False)
class Modes:
    """Ritz values by falling share. A real model has each conjugate pair once."""

    poles: Array
    shares: Array  # the size of each mode's part of the residual
    residuals: Array  # of the Ritz pairs, which are about how far the true poles may be

    def suspect(self) -> complex | None:
        """The likeliest pole on or beyond the axis, to explain a residual that does not fall."""
        certainty = abs(self.poles) / (abs(self.poles) + 10 * self.residuals)
        weights = self.shares * certainty * (self.poles.real > -1e-3 * abs(self.poles))
        if weights.max(initial=0) <= 1e-3 * self.shares.max(initial=0):
            return None
        return complex(self.poles[weights.argmax()])


class RitzSpace:
    """About `width` columns: the newest of Z, and the modes that were largest in the residual."""

    def __init__(self, system: System, weights: Array, regular: bool) -> None:
        self._system, self._weights, self._regular = system, weights, regular
        self._kept = system.B[:, :0]
        self._new: list[Array] = []

    def add(self, Z: Array, width: int) -> None:
        self._new.append(Z)
        while sum(X.shape[1] for X in self._new[1:]) >= width:
            del self._new[0]

    def state(self) -> State:
        columns = side_by_side(self._kept, *self._new)
        widths = [X.shape[1] for X in (self._kept, *self._new)]
        return {"ritz_blocks": widths, "ritz_columns": Tall(columns)}

    def restore(self, state: State) -> None:
        ends = np.cumsum(state["ritz_blocks"])
        self._kept, *self._new = np.hsplit(state["ritz_columns"].rows, ends[:-1])

    def modes(self, W: Array, width: int) -> Modes:
        """Collective."""
        system, weights = self._system, self._weights
        layout, pencil = system.layout, system.pencil
        # W itself brings the fast modes in. With a singular E only solutions meet the constraints.
        if self._regular:
            self._new.append(weights**2 * W)
        elif not self._new and not self._kept.shape[1]:
            self._new.append(system.solver.solve(0j, W))
        V = side_by_side(self._kept, *self._new)
        V = combine(V, layout.whitening(weights * pencil.E(V)))
        EV, AV = weights * pencil.E(V), weights / pencil.rate * pencil.A(V)
        products = [layout.inner(EV, X) for X in (EV, AV, weights * W)] + [layout.inner(AV, AV)]
        modes, leading = system.ranks.on_root(lambda: self._split(width, *products))
        self._kept, self._new = combine(V, leading), []
        return modes

    def _split(self, width: int, EE: Array, EA: Array, EW: Array, AA: Array) -> tuple[Modes, Array]:
        """The modes, and the combinations of the basis that span the leading ones."""
        is_real, rate = self._system.is_real, self._system.pencil.rate
        H, w = np.hsplit(la.solve(EE, np.hstack([EA, EW])), [len(EE)])
        poles, X = la.eig(H)
        shares = la.norm(la.lstsq(X, w, lapack_driver="gelsy")[0], axis=1)
        residuals = np.sqrt(abs(np.einsum("ij,ij->j", X.conj(), (AA - EA.conj().T @ H) @ X)))
        # In a small space a Ritz value can be exactly 0, which says nothing of any pole.
        poles = np.where(poles == 0, -np.maximum(residuals, 1e-8), poles)
        order = np.argsort(-shares, kind="stable")
        order = order[(poles[order].imag >= 0) | (not is_real)]
        pairs = is_real & (poles[order].imag != 0)
        count = np.count_nonzero(np.cumsum(1 + pairs) <= width)
        leading = X[:, order[:count]]
        if is_real:
            leading = np.hstack([leading.real, leading.imag[:, pairs[:count]]])
        shares = shares[order] * np.sqrt(1 + pairs)
        modes = Modes(rate * poles[order], shares, rate * residuals[order])
        return modes, la.qr(leading, mode="economic")[0]

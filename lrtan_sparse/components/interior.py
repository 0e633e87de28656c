"""The large side of a part: solves with its clamped interior, and its constraint modes."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.damping import DampingLaw, ModalDamping, Rayleigh
from lrtan_sparse.dense.structured import symmetric_part
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.model.interface import Interface
from lrtan_sparse.parallel.blocks import Layout, combine, looked_up
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.patterns import entry_rows, row_sums, with_values, without_zeros
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import counted, warn
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.system import open_system

_MOST_RIGID = 60  # motions that are tested for having no strain: those of ten loose bodies
INDEFINITE = (
    "interface: the stiffness is not positive semidefinite, so the part has no energy to judge "
    "errors by. Check the sign of K or A, any preload, and that K has at least nine digits."
)


class Interior:
    """K is −A for heat, and M is E. Tall blocks have all rows. Collective; use it in a `with`."""

    def __init__(
        self, local: LocalModel, interface: Interface, engine: Engine, ranks: Ranks, method: str
    ) -> None:
        self.layout = layout = Layout.of(ranks, len(local.states))
        K = local.stiffness if local.is_second_order else -local.stiffness
        M = local.square["M" if local.is_second_order else "E"]
        self.law = _law_of(local, layout) if local.is_second_order else None
        terms = [
            K,
            M,
            *([local.square["damping"]] if local.is_second_order and not self.law else ()),
        ]
        self._motion = interface.motion[local.row_numbers]
        self.is_free = np.diff(self._motion.indptr) == 0
        if ranks.sum(np.count_nonzero(~self.is_free)) < len(interface.held):
            kept = np.concatenate(ranks.gather(local.row_numbers[~self.is_free]))
            raise InputError(
                f"interface: the unknown {np.setdiff1d(interface.held, kept)[0] + 1} is fixed at "
                "zero or coupled to nothing, so nothing can be joined to it. Leave it out."
            )
        self._sizes, self._precision = row_sums(K), local.precision
        masses = M.diagonal(layout.first)
        self.fastest = float(
            ranks.max((self._sizes / np.where(masses, masses, np.inf)).max(initial=0))
        )
        if not self.fastest:
            raise InputError("interface: the part has no mass or capacity, so it has no dynamics.")
        # Only their number counts, for the choice of the solver.
        columns = np.broadcast_to(0.0, (layout.count, len(interface)))
        square = {"A": -self._clamped(K), "E": self._clamped(M)}
        clamped = replace(local, square=square, tall={"B": columns, "C": columns})
        with ExitStack() as stack:
            system = stack.enter_context(open_system(clamped, engine, ranks, method, Checkpoint()))
            self._stack = stack.pop_all()
        self.solver = system.solver
        self._matrices = [engine.matrix(layout, without_zeros(X)) for X in terms]

    def _clamped(self, M: Any) -> Any:
        """With only the diagonal left in the rows and columns that are held."""
        rows, layout = entry_rows(M), self.layout
        is_free = (
            self.is_free[M.indices]
            if layout.ranks.size == 1
            else looked_up(layout, self.is_free, M.indices)
        )
        is_diagonal = M.indices == rows + layout.first
        return without_zeros(
            with_values(M, M.data * (is_diagonal | (is_free & self.is_free[rows])))
        )

    @property
    def terms(self) -> range:
        """The numbers for `times`: K, M, and a damping matrix that follows no law."""
        return range(len(self._matrices))

    def times(self, term: int, X: Array) -> Array:
        return self._matrices[term].times(X) if X.shape[1] else X

    def solve(self, shift: float, F: Array, tolerance: float = tuning.TIGHTEST) -> Array:
        """(K + shift·M)⁻¹ F with the interface held."""
        F = np.asfortranarray(F * self.is_free[:, None])
        if (is_used := self.layout.peaks(F) > 0).any():
            loads = F if is_used.all() else np.asfortranarray(F[:, is_used])
            F[:, is_used] = self.solver.solve(complex(shift), loads, False, tolerance)
        F[~self.is_free] = 0
        return F

    def constraint_modes(self) -> tuple[Array, Array, int]:
        """The static shape for each coordinate, their stiffness, and how many have no strain."""
        if self.solver.is_singular(0j):
            raise InputError(
                "interface: with it held, some of the part can still move freely or has no path "
                "for its heat. Add unknowns to the interface until it holds every piece."
            )
        shapes = self._motion.toarray(order="F")
        shapes -= self.solve(0.0, self.times(0, shapes))
        stiffness = symmetric_part(self.layout.inner(shapes, self.times(0, shapes)))
        return shapes, *self._without_rounding(shapes, stiffness)

    def _without_rounding(self, shapes: Array, stiffness: Array) -> tuple[Array, int]:
        """A motion whose strain energy is only the rounding of K gets none at all."""
        ranks = self.layout.ranks
        scales = np.sqrt(ranks.sum(np.einsum("i,ij,ij->j", self._sizes, shapes, shapes)))
        scales = np.where(scales, scales, 1.0)
        values, U = ranks.on_root(lambda: np.linalg.eigh(stiffness / np.outer(scales, scales)))
        motions = combine(shapes, U[:, :_MOST_RIGID] / scales[:, None])
        noise = self._precision * ranks.sum(self._sizes @ motions**2)
        if (values[: len(noise)] < -noise).any():
            raise InputError(INDEFINITE)
        is_rigid = np.r_[values[: len(noise)] <= noise, np.zeros(len(values) - len(noise), bool)]
        if not is_rigid.any():
            return stiffness, 0
        if self._precision > tuning.NEW and ranks.rank == 0:
            warn(
                f"The stiffness has only about {-np.log10(self._precision):.0f} digits, which "
                f"cannot tell {counted(int(is_rigid.sum()), 'motion')} from ones without strain, "
                "so they are kept as such. If the part is held, give more digits."
            )
        elastic = scales[:, None] * U[:, ~is_rigid] * np.sqrt(values[~is_rigid])
        return elastic @ elastic.T, int(is_rigid.sum())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        # As for a system: closing is collective, so not after an error of this rank alone.
        if error is None or isinstance(error, InputError | SolverError):
            for matrix in self._matrices:
                matrix.close()
        self._stack.__exit__(kind, error, trace)


def _law_of(local: LocalModel, layout: Layout) -> DampingLaw | None:
    """A damping matrix that is aM + bK to its rounding counts as that law."""
    if local.ratio:
        return ModalDamping(local.ratio)
    M, K, D = (local.square[name] for name in ("M", "K", "damping"))
    sizes, x = row_sums(D), np.random.default_rng(0).standard_normal(layout.size)
    scale = 1 / np.where(sizes, sizes, np.inf)
    if layout.ranks.all(not sizes.any()):
        return Rayleigh(0.0, 0.0)
    products, wanted = scale[:, None] * np.c_[M @ x, K @ x], scale * (D @ x)
    norms = layout.norms(products).clip(min=tuning.TINY)
    products /= norms
    fit = np.linalg.lstsq(layout.inner(products, products), layout.inner(products, wanted), None)[0]
    noise = max(tuning.NEW, tuning.RIGID_GAP * local.precision)
    mass, stiffness = np.where(fit > noise, fit / norms, 0.0).tolist()
    fits = layout.ranks.all(
        (row_sums(sp.csr_array(D - mass * M - stiffness * K)) <= noise * sizes).all()
    )
    return Rayleigh(mass, stiffness) if fits else None

"""The large model as the algorithms see it: its matrices, their solver, and rows of B and Cᵀ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import Checkpoint, digest
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.model import OUTPUTS, Array
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.memory import return_freed_memory
from lrtan_sparse.parallel.patterns import spread_separator_size
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.parallel.separator import searched_separator_size
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.deflated import Split
from lrtan_sparse.solvers.eigen import MassInverse, mass_inverse
from lrtan_sparse.solvers.linearisation import first_order, stacked
from lrtan_sparse.solvers.pencil import Pencil
from lrtan_sparse.solvers.polynomial import Polynomial, Quadratic
from lrtan_sparse.solvers.shifted import ShiftedSolver
from lrtan_sparse.solvers.strategy import CostModel, choose


@dataclass(frozen=True, eq=False)
class PolynomialSystem:
    """G(s) = (C + s Cv + s² Ca) P(s)⁻¹ B + D for a matrix polynomial P. Use it in a `with`.

    The tall blocks are all real for a real model, and all complex otherwise.
    """

    pencil: Polynomial
    solver: ShiftedSolver
    B: Array
    Ct: Array
    D: Array
    checkpoint: Checkpoint
    derivatives: tuple[Array, ...] = ()  # of a structure: Cvᵀ, and maybe Caᵀ
    ratio: float = 0.0  # of the damping of every mode, which the polynomial does not hold
    precision: float = tuning.ROUNDING  # of a structure's entries

    @property
    def layout(self) -> Layout:
        return self.pencil.layout

    @property
    def ranks(self) -> Ranks:
        return self.layout.ranks

    @property
    def order(self) -> int:
        """The number of first-order states."""
        return self.pencil.degree * self.layout.size

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.B)

    @property
    def is_small(self) -> bool:
        """Whether a solve takes so little time that saving some is not worth any accuracy."""
        return self.order <= tuning.SMALL

    @property
    def typed_D(self) -> Array:
        """D as a real or complex matrix, as B is."""
        return self.D.astype(self.B.dtype)

    def C(self, X: Array) -> Array:
        """C X on every rank. Collective."""
        return self.ranks.sum(self.Ct.T @ X)

    def response(self, point: complex, tolerance: float = tuning.TIGHTEST) -> Array:
        """G(point) − D by a sparse solve, on the side with fewer columns. Collective."""
        if (known := self.checkpoint.known(key := digest("response", point))) is not None:
            return known
        assert not (self.ratio and self.pencil.weights(point)[1])
        powers = self.pencil.weights(point)[-2::-1]
        Ct = sum((w * X for w, X in zip(powers, self.derivatives, strict=False)), self.Ct)
        if Ct.shape[1] < self.B.shape[1]:
            value = self.ranks.sum(self.solver.solve(point, Ct, True, tolerance).T @ self.B)
        else:
            value = self.ranks.sum(Ct.T @ self.solver.solve(point, self.B, False, tolerance))
        return value if self.solver.is_iterative(point) else self.checkpoint.note(key, value)

    def close(self) -> None:
        self.solver.release()
        self.pencil.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        # Destroying is collective, so it must not follow an error that only this rank has met.
        if error is None or self.ranks.size == 1 or isinstance(error, InputError | SolverError):
            self.close()


@dataclass(frozen=True, eq=False)
class System(PolynomialSystem):
    """One of first order, whose polynomial is sE − A."""

    pencil: Pencil

    @cached_property
    def mass_inverse(self) -> MassInverse | None:
        """None where E is singular. Collective."""
        return mass_inverse(self.pencil, self.solver)

    def no_split(self) -> Split:
        return Split(self.pencil, self.B[:, :0], self.B[:, :0])

    def part_of(self, split: Split) -> StateSpace:
        """The response of the poles that are split off. Collective."""
        A = split.shares(self.pencil.extended_A(split.V) if split.order else split.V)
        return StateSpace(A, split.shares(self.B), self.C(split.V))


def open_system(
    local: LocalModel, engine: Engine, ranks: Ranks, method: str, checkpoint: Checkpoint
) -> System:
    """The model in first-order form. Collective."""
    square, tall = local.square, local.tall
    if local.is_second_order:
        first = Layout.of(ranks, len(local.states)).first
        A, E = first_order(square["M"], square["damping"], square["K"], first)
        B, Ct = stacked(0 * tall["B"], tall["B"]), stacked(tall["C"], tall["Cv"])
    else:
        A, E, B, Ct = square["A"], square["E"], tall["B"], tall["C"]
    layout = Layout.of(ranks, len(B))
    pencil = Pencil(engine, layout, A, E, local.dual, local.is_second_order, local.shift)
    B, Ct, D = (Ct, B, local.D.T) if local.dual else (B, Ct, local.D)
    B, Ct = _in_one_type(pencil, D, B, Ct)
    return System(pencil, _solver(local, pencil, method, B.shape[1]), B, Ct, D, checkpoint)


def open_as_given(
    local: LocalModel, engine: Engine, ranks: Ranks, method: str, checkpoint: Checkpoint
) -> PolynomialSystem:
    """The same, but a second-order model keeps its own three matrices and their size."""
    if not local.is_second_order:
        return open_system(local, engine, ranks, method, checkpoint)
    assert not local.dual
    terms = [local.square[name] for name in ("M", "damping", "K")]
    pencil = Quadratic(engine, Layout.of(ranks, len(local.states)), terms, local.shift)
    blocks = (local.tall[name] for name in ("B", *OUTPUTS) if name in local.tall)
    B, Ct, *derivatives = _in_one_type(pencil, local.D, *blocks)
    solver = _solver(local, pencil, method, B.shape[1])
    more = tuple(derivatives), local.ratio, local.precision
    return PolynomialSystem(pencil, solver, B, Ct, local.D, checkpoint, *more)


def _in_one_type(pencil: Polynomial, D: Array, *blocks: Array) -> list[Array]:
    is_real = pencil.is_real and not any(map(np.iscomplexobj, (D, *blocks)))
    return [X if is_real else X + 0j for X in blocks]


def _solver(local: LocalModel, pencil: Polynomial, method: str, inputs: int) -> ShiftedSolver:
    unknowns = Layout.of(pencil.layout.ranks, len(local.states))
    K, is_spread = local.stiffness, unknowns.ranks.size > 1
    separator = local.separator or (searched_separator_size(K, unknowns) if is_spread else None)
    separator = separator or spread_separator_size(K, unknowns)
    entries = int(unknowns.ranks.sum(max(M.nnz for M in local.square.values())))
    model = CostModel(unknowns.size, entries, separator, pencil.solves_symmetric)
    return_freed_memory()  # of reading and checking the model
    return ShiftedSolver(pencil, model, choose(method, pencil, model, inputs))

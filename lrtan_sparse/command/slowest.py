"""A first look at a model's slowest poles, from one factorisation and a few solves."""

from dataclasses import dataclass, field

import numpy as np

from lrtan_sparse.errors import GaveUp, SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.solvers.system import PolynomialSystem
from lrtan_sparse.splitting.rigid import free_modes
from lrtan_sparse.surrogates.projection.estimate import ProjectedResponse
from lrtan_sparse.surrogates.projection.krylov import KrylovSpace

_PATIENCE = 10.0  # the cost model's seconds for a factorisation
_STEPS = 6
_SETTLED = 1e-2  # a pole that the last steps have moved less, relatively, is the large model's


@dataclass(frozen=True, eq=False)
class Slowest:
    poles: Array = field(default_factory=lambda: np.zeros(0, complex))  # ascending in modulus
    rigid: int = 0
    at_zero: bool = False  # there is a pole at 0 that is no rigid-body mode
    obstacle: str = ""  # why nothing is known


def slowest_poles(system: PolynomialSystem) -> Slowest:
    """Those that the ports reach. Collective."""
    if system.solver.cost(0j).prepare > _PATIENCE:
        return Slowest(obstacle="not looked for, since a factorisation would take long")
    space = KrylovSpace(system)
    try:
        is_first_order = system.pencil.degree == 1
        if (is_first_order and system.solver.is_singular(0j)) or isinstance(
            rigid := free_modes(system), GaveUp
        ):
            return Slowest(at_zero=True)
        space.start(0.0, rigid)
        sizes = []
        for _ in range(_STEPS if space.basis.columns > space.basis.projected.rigid else 0):
            rate = system.ranks.on_root(lambda: min(abs(_poles(space, system)), default=1.0))
            sizes.append(space.basis.columns)
            space.step([rate / 2, 2 * rate])
    except SolverError as error:
        return Slowest(obstacle=f"not found: {error}")

    def settled() -> Array:
        now, before = _poles(space, system), _poles(space, system, sizes[-2])
        now = now[abs(now[:, None] - before).min(axis=1, initial=np.inf) <= _SETTLED * abs(now)]
        return now[np.argsort(abs(now))]

    poles = system.ranks.on_root(settled) if sizes else np.zeros(0, complex)
    return Slowest(poles, space.basis.projected.rigid)


def _poles(space: KrylovSpace, system: PolynomialSystem, columns: int | None = None) -> Array:
    projected = space.basis.projected.leading(columns or space.basis.columns)
    response = ProjectedResponse.of(projected, system.pencil, None)
    poles = response.model.poles
    if response.rigid:  # their stand-ins lie on the real axis
        poles = poles[abs(poles.imag) > _SETTLED * abs(poles)]
    return poles

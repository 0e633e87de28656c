"""Finding the unstable poles of a large model, so that ADI sees only its stable part."""

from functools import partial
from itertools import product

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.errors import GaveUp, SolverError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.blocks import side_by_side
from lrtan_sparse.progress import log
from lrtan_sparse.solvers.backend import Operator
from lrtan_sparse.solvers.deflated import Split
from lrtan_sparse.solvers.eigen import dominant_values, invariant_subspace
from lrtan_sparse.solvers.sign import SIGN_OF_A
from lrtan_sparse.solvers.system import System
from lrtan_sparse.splitting.spectrum import Spectrum


def with_unstable_near(
    system: System, split: Split, target: complex, spectrum: Spectrum, most: int
) -> Split | GaveUp:
    """With the unstable poles around a target. Gives up at a pole on the axis. Collective."""
    while (pole := _suspect_near(system, split, target, spectrum)) is not None:
        if why := spectrum.pole_on_axis(np.array([pole])):
            return why
        split = _with_pole(system, split, pole)
        if split.order > min(most, tuning.MOST_UNSTABLE):
            raise too_many_unstable(split.order, most)
    return split


def _inverse(system: System, split: Split, shift: complex, transposed: bool = False) -> Operator:
    """(shift E − A)⁻¹ E on the rest of the model. A pole λ is its eigenvalue 1/(shift − λ)."""
    E, solve = system.pencil.E, system.solver.solve
    return lambda X: solve(shift, split.removed_from(E(X, transposed), transposed), transposed)


def _suspect_near(
    system: System, split: Split, target: complex, spectrum: Spectrum
) -> complex | None:
    """A pole on the axis or beyond. From afar a stable one may seem so, so it gets a close look."""
    poles = poles_near(system, split, target, spectrum)
    for pole in poles[(poles.real > 0) | spectrum.on_axis(poles)]:
        viewpoint = target
        for _ in range(tuning.LOOKS):
            if abs(pole - viewpoint) <= tuning.SAME_POLE * abs(pole):
                break
            around = poles_near(system, split, viewpoint := complex(pole), spectrum)
            pole = around[abs(around - pole).argmin()] if len(around) else -abs(pole)
        if pole.real > 0 or spectrum.on_axis(np.array([pole]))[0]:
            return complex(pole)
    return None


def poles_near(system: System, split: Split, target: complex, spectrum: Spectrum) -> Array:
    """Poles that are not yet split off, the nearest first."""
    shift = target + tuning.FROM_A_POLE * abs(target)
    operator, is_real = _inverse(system, split, shift), system.is_real and shift.imag == 0
    values = dominant_values(system.pencil, operator, is_real, tuning.POLES_AT_ONCE, tuning.EXACT)
    # Far poles are inaccurate, and those already split off seem to be at infinity.
    reach = max(tuning.FAR_POLE * abs(values).max(initial=0), 0.1 / (abs(shift) + spectrum.fastest))
    poles = shift - 1 / values[abs(values) > reach]
    return poles[abs(poles) <= 10 * spectrum.fastest]


def _with_pole(system: System, split: Split, pole: complex) -> Split:
    """Add one pole by inverse iteration, with the poles that cannot be told from it."""
    layout = system.layout
    if system.is_real and abs(pole.imag) < tuning.FROM_A_POLE * pole.real:
        pole = complex(pole.real)
    # A Jordan block makes the inverse huge next to it, and needs a shift that is farther off.
    sizes = range(1, min(tuning.LARGEST_JORDAN_BLOCK, layout.size - split.order) + 1)
    for offset, size in product((tuning.FROM_A_POLE, 100 * tuning.FROM_A_POLE), sizes):
        inverse = partial(_inverse, system, split, pole + offset * pole.real)
        start = layout.random(size, seed=split.order) - 0.5 + np.zeros(1, system.B.dtype)
        V = invariant_subspace(layout, inverse(False), start)
        if V is None or (Y := invariant_subspace(layout, inverse(True), start)) is None:
            continue
        if system.is_real and pole.imag:
            V, Y = (layout.orthonormal(side_by_side(X.real, X.imag)) for X in (V, Y))
        if V.shape[1] != Y.shape[1]:
            continue
        model = system.part_of(larger := split.joined(V, Y))
        if layout.ranks.all((model.poles.real > 0).all()):  # or it has taken in a stable pole
            log.info("Unstable pole: %s", f"{pole if pole.imag else pole.real:.6g}")
            return larger
    raise SolverError(
        f"The eigenvectors of the unstable pole {pole:.6g} did not converge. The model may "
        "be too badly scaled. Set reduction.shift to the right of that pole."
    )


def too_many_unstable(count: int, most: int) -> SolverError:
    limit = f"the order {most}" if count > most else f"the limit of {tuning.MOST_UNSTABLE}"
    return SolverError(
        f"The model has at least {count} unstable poles. The reduced model must keep them all, "
        f"which is beyond {limit}. If the model should be stable, check the sign of A. "
        f"{SIGN_OF_A} Otherwise raise the order, or set reduction.shift to the right of the poles."
    )

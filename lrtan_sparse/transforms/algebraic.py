"""Taking the algebraic part off a model with a singular E, whatever its structure or ordering.

Far beyond all poles, T = σE (σE − A)⁻¹ has its eigenvalues σ/(σ − λ) next to 1, and is nilpotent on
the algebraic part. A polynomial that is flat at 0 and 1 makes it the projector onto the dynamics.
One factorisation at σ thus does the work of a Schur complement or of a saddle-point projection.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import comb

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.checkpoint import State, Tall
from lrtan_sparse.errors import IN_A_BAND, InputError
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log, warn
from lrtan_sparse.solvers.eigen import spectral_radius
from lrtan_sparse.solvers.system import System


@dataclass(frozen=True, eq=False)
class Projector:
    """Onto the right-hand sides that excite only finite poles. Collective."""

    system: System
    sigma: float

    def _T(self, X: Array, power: int = 1) -> Array:
        """T to some power, times X."""
        for _ in range(power):
            X = self.sigma * self.system.pencil.E(self.system.solver.solve(complex(self.sigma), X))
        return X

    def __call__(self, X: Array) -> Array:
        total = term = self._T(X, tuning.HIGHEST_INDEX)
        for k in range(1, tuning.PROJECTOR_ORDER):
            term = term - self._T(term)
            total = total + comb(tuning.HIGHEST_INDEX - 1 + k, k) * term
        return total

    def fastest(self) -> float:
        """The largest modulus of a finite pole, if σ is well beyond it."""

        def rates(X: Array) -> Array:
            X = self._T(X, tuning.HIGHEST_INDEX)
            return self.sigma * (self._T(X) - X)

        return spectral_radius(self.system.pencil, rates, 1e-3 if self.system.is_small else 3e-2)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The model with a B that excites only finite poles, and the rest of its response in D."""

    system: System
    projector: Projector | None = None  # none where E is regular
    fastest: float = 0.0


def dynamics_of(system: System, keeps_steady_state: bool = False) -> Dynamics:
    """Collective. Refuses a model whose response grows with frequency."""
    if (state := system.checkpoint.recall("dynamics")) is None:
        state = {"regular": True} if system.mass_inverse else _without_algebraic_part(system)
        system.checkpoint.follow("dynamics", partial(dict, state))
    if state["regular"]:
        return Dynamics(system)
    if state.get("dwarfed"):
        error = _grows("so far that rounding loses its steady state")
        if keeps_steady_state:
            raise error
        if system.ranks.rank == 0:
            warn(str(error))
    projected = replace(system, B=state["B"].rows, D=state["D"])
    return Dynamics(projected, Projector(system, state["sigma"]), state["fastest"])


def _without_algebraic_part(system: System) -> State:
    """The projected B, the feedthrough, and what the projector was made of."""
    projector, fastest = _beyond_all_poles(system)
    B, solver, sigma = projector(system.B), system.solver, complex(projector.sigma)
    # The algebraic part's response is a polynomial. These are its value and its slope at σ.
    states = solver.solve(sigma, system.B - B)
    value, slope = system.C(states), -system.C(solver.solve(sigma, system.pencil.E(states)))
    dynamic = abs(system.C(solver.solve(sigma, B))).max() * projector.sigma / fastest
    has_steady_state = not solver.is_singular(0j)
    if has_steady_state:  # the response may have died away long before the fastest pole
        dynamic = max(dynamic, abs(system.C(solver.solve(0j, B))).max())
    if abs(slope).max() * fastest > tuning.HALF_PRECISION * (abs(value).max() + dynamic):
        raise _grows("so it has no H2 norm")
    value -= projector.sigma * slope  # what is left of the slope counts for much at σ
    value[abs(value) <= tuning.EXACT * dynamic] = 0
    fate = "is feedthrough" if value.any() else "is not seen"
    log.info("Singular E: the algebraic part %s", fate)
    D = system.D + value
    found = {"regular": False, "B": Tall(B), "D": D, "sigma": projector.sigma, "fastest": fastest}
    return found | {"dwarfed": bool(has_steady_state and value.any() and _dwarfs(system, value))}


def _grows(consequence: str) -> InputError:
    return InputError(
        "The model's response grows with frequency, as that of many circuits and flows does, "
        f"{consequence}. {IN_A_BAND}"
    )


def _dwarfs(system: System, feedthrough: Array) -> bool:
    """A steady gain is the sum of the feedthrough and the dynamics' own, which may cancel."""
    X, layout = system.solver.solve(0j, system.B), system.layout
    gains, sizes = abs(system.C(X)), np.outer(layout.peaks(system.Ct), layout.peaks(X))
    is_real_gain = gains > tuning.WORST_FORWARD_ERROR * sizes
    return bool((is_real_gain & (gains < tuning.NEW * abs(feedthrough))).any())


def _pole_beyond(system: System, sigma: float, fastest: float) -> float:
    """About the modulus of a pole so far beyond σ that it looks algebraic from there, or else 0."""
    for far in sigma * tuning.NEAREST_GAP, sigma * tuning.NEAREST_GAP**2:
        if not system.solver.is_singular(complex(far)):
            found = Projector(system, far).fastest()
            if found > max(10 * fastest, tuning.USUAL_ROUNDING * far):
                return found
    return 0.0


def _beyond_all_poles(system: System) -> tuple[Projector, float]:
    """A projector whose shift lies in the gap above the poles, and the fastest of them."""
    sigma, lowest, blanks = tuning.USUAL_GAP * system.pencil.rate, 0.0, 0
    for _ in range(tuning.GAP_TRIES):
        if system.solver.is_singular(complex(sigma)):
            break
        projector = Projector(system, sigma)
        if (fastest := projector.fastest()) == 0:
            # Huge algebraic entries can put σ so far out that all poles are lost in its rounding.
            sigma, blanks = sigma / tuning.WIDEST_GAP, blanks + 1
            if blanks == tuning.EMPTY_TRIES:
                raise InputError("The model has no dynamics: all its equations are algebraic.")
            continue
        if sigma < tuning.NEAREST_GAP * fastest:
            lowest = fastest
        elif sigma <= tuning.WIDEST_GAP * fastest or lowest:
            if not (hidden := _pole_beyond(system, sigma, fastest)):
                return projector, fastest
            fastest = lowest = hidden
        sigma = tuning.USUAL_GAP * fastest
    raise InputError(
        "The model's fastest poles cannot be told from its algebraic part, as in many circuits, "
        f"or its index is above {tuning.HIGHEST_INDEX}. {IN_A_BAND}"
    )

"""The projection at one set of values, and cheap estimates of its error. Dense work, on one rank.

How much error a residual stands for depends on the frequency. So it is learnt for each decade:
whenever new columns have cut a residual, the change of the response was its error. That error
counts for more at values where some channel is faint, so it is learnt without that magnification.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrtan_sparse import tuning
from lrtan_sparse.dense.axis import rigid_body_response
from lrtan_sparse.dense.band_model import BandModel, geometric_middle
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.dense.structured import definite_modes
from lrtan_sparse.domain import Values
from lrtan_sparse.model import Array
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.parallel.local_model import PortSizes
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.splitting.spectrum import Spectrum
from lrtan_sparse.surrogates.projection.estimate import ProjectedResponse
from lrtan_sparse.surrogates.projection.sketch import Projected, Sketch
from lrtan_sparse.surrogates.surrogate import SurrogateModel, zero_response


def on_left(D: Array) -> bool:
    """Whether a basis is made of the outputs' solutions, since they are fewer than the inputs'."""
    return D.shape[0] < D.shape[1]


@dataclass(frozen=True, eq=False)
class Sample:
    """The projection at one set of values, and the errors of other models there."""

    response: ProjectedResponse
    rigid: int  # so many first unknowns are rigid-body modes at all values
    D: Array
    ports: PortSizes
    settings: ReductionSettings

    @cached_property
    def norms(self) -> Norms:
        """Without a band, its own reaches from 0 to far above its poles."""
        if not (model := self.response.model).norm:
            raise zero_response()
        structure, rate = self.response.projected.structured, geometric_middle(model.band)
        surrogate = SurrogateModel(
            model=model,
            unstable=StateSpace.empty(self.D),
            D=self.D,
            norm=model.norm,
            spectrum=Spectrum(rate, model.band[1]),
            kind="band" if self.response.band else "projection",
            rigid=rigid_body_response(structure, self.rigid, rate) if self.rigid else None,
            rigid_poles_left=2 * self.rigid,
        )
        return Norms.of(surrogate, self.ports, self.settings)

    def is_unstable(self, poles: Array) -> bool:
        """A pole far below the band may be one at 0 that rounding has moved."""
        is_clear = abs(poles) > tuning.BESIDE_ZERO * self.response.model.band[0]
        return bool((poles.real > tuning.UNDAMPED * abs(poles))[is_clear].any())

    def decades(self, omega: Array) -> Array:
        """The response no longer changes beyond the poles, so those decades count as the last."""
        moduli = np.r_[abs(self.response.model.poles), geometric_middle(self.response.model.band)]
        return np.floor(np.log10(abs(omega).clip(moduli[moduli > 0].min(), moduli.max())))

    def residuals(self) -> dict[int, tuple[float, float]]:
        """For each decade, the largest relative residual and its frequency."""
        response = _transposed(self.response) if on_left(self.D) else self.response
        omega, sizes = response.model.quadrature[0].imag, np.sqrt(response.squared_residuals)
        decades = self.decades(omega)
        largest = {int(d): (sizes * (decades == d) - (decades != d)).argmax() for d in {*decades}}
        return {d: (float(sizes[k]), float(omega[k])) for d, k in largest.items()}

    def magnifications(self) -> dict[int, float]:
        """For each decade, the largest gain over the least size that an error is held against."""
        if (norm := self.norms.channel_norm) is None:
            return {}
        omega, values, sizes = norm.grid
        ratios, decades = abs(values).max(axis=(1, 2)) / sizes.min(axis=(1, 2)), self.decades(omega)
        return {int(d): float(ratios[decades == d].max()) for d in {*decades}}

    def distances(self, other: BandModel) -> dict[int, float]:
        """For each decade, the largest error of another model in the norms that are asked for."""
        model = self.response.model
        s = model.quadrature[0]
        energies = model.energies(model.values - other.response(s)) / self.norms.h2.size**2
        decades = self.decades(s.imag)
        found = {int(d): float(np.sqrt(energies[decades == d].sum())) for d in {*decades}}
        if norm := self.norms.channel_norm:
            omega, values, sizes = norm.grid
            errors = (abs(values - other.response(1j * omega)) / sizes).max(axis=(1, 2))
            for decade, error in zip(map(int, self.decades(omega)), errors, strict=True):
                found[decade] = max(found.get(decade, 0.0), float(error))
        if self.settings.keeps_steady_state:
            steady = self.steady_errors(other.response(np.zeros(1, complex))[0]).max()
            found[min(found)] = max(found[min(found)], self.steady_weight * float(steady))
        return found

    @property
    def steady_weight(self) -> float:
        """A steady state that is to be exact is held to a limit of its own."""
        tolerance, is_exact = self.settings.tolerance, self.settings.steady_state == "exact"
        return max((tolerance or 0) / tuning.STEADY_LIMIT, 1.0) if is_exact else 1.0

    @cached_property
    def steady_gain(self) -> Array:
        return self.norms.channels.response(np.zeros(1))[0]

    def steady_errors(self, gain: Array) -> Array:
        return self.norms.steady_errors(self.steady_gain, gain)


def in_modes(projected: Projected) -> Projected:
    """Symmetric diffusion becomes diagonal, which makes all further work on it far quicker."""
    if projected.degree > 1 or not projected.structured.is_symmetric:
        return projected
    if (found := definite_modes(projected.terms[0], -projected.terms[1])) is None:
        return projected
    rates, T = found
    right, left = (replace(x, terms=x.terms @ T) for x in (projected.right, projected.left))
    terms = np.array([np.eye(len(rates)), np.diag(-rates)], projected.terms.dtype)
    loads = T.conj().T @ projected.loads
    return replace(projected, terms=terms, loads=loads, right=right, left=left)


def _transposed(response: ProjectedResponse) -> ProjectedResponse:
    """With the left residuals as its right ones. Each output's kinds are summed for that."""
    projected, count = response.projected, response.projected.outputs

    def swapped(loads: Array) -> Array:
        B, outputs = np.hsplit(loads, [projected.inputs])
        B = np.hstack([*[0 * B] * (projected.degree - 1), B])
        return np.hstack([outputs.reshape(len(loads), -1, count).sum(axis=1), B])

    right = Sketch(swapped(projected.left.loads), projected.left.terms, projected.left.magnitudes)
    turned = replace(
        projected,
        terms=projected.terms.conj().swapaxes(1, 2),
        loads=swapped(projected.loads),
        inputs=count,
        outputs=projected.inputs,
        right=right,
    )
    return replace(response, projected=turned)


@dataclass(frozen=True, eq=False)
class WorstFrequencies:
    """Where the projection needs columns at some values."""

    error: float
    frequencies: list[float]  # the worst first
    poles: Array


class Estimates:
    """What is known of the error at each set of values."""

    def __init__(self, sample: Callable[[Values], Sample]) -> None:
        self._sample = sample
        self._residuals: dict[Values, dict[int, tuple[float, float]]] = {}  # maybe outdated
        self._magnifications: dict[Values, dict[int, float]] = {}  # likewise
        self._seen: dict[tuple[Values, int], float] = {}  # errors that solves have shown
        self.observations: list[tuple[int, float, float]] = []  # decade, residual, error

    def _errors(self, values: Values) -> dict[float, float]:
        """By frequency, for the latest residuals that are known."""
        found = {}
        for decade, (residual, omega) in self._residuals[values].items():
            known = [(r, e) for d, r, e in self.observations if d == decade][-tuning.OBSERVATIONS :]
            # An error goes with the residual or with its square.
            guesses = [e * max(residual / r, (residual / r) ** 2) for r, e in known]
            factor = self._magnification(values, decade)
            guess = factor * max(guesses) if guesses else tuning.STIFFEST * residual
            found[omega] = min(guess, self._seen.get((values, decade), np.inf))
        return found

    def _magnification(self, values: Values, decade: int) -> float:
        return max(self._magnifications[values].get(decade, 1.0), 1.0)

    def worst_frequencies(self, values: Values) -> WorstFrequencies:
        sample = self._sample(values)
        self._residuals[values] = sample.residuals()
        self._magnifications[values] = sample.magnifications()
        errors = self._errors(values)
        worst = sorted(errors, key=errors.__getitem__, reverse=True)
        return WorstFrequencies(errors[worst[0]], worst, sample.response.model.poles)

    def worst(self, candidates: Iterable[Values], accuracy: float) -> tuple[Values, float]:
        errors = {
            values: max(self._errors(values).values()) if values in self._residuals else np.inf
            for values in candidates
        }
        worst = worst_values(errors, errors, lambda x: self.worst_frequencies(x).error, accuracy)
        return worst, errors[worst]

    def learn(self, values: Values, before: Sample, solved_at: float | None) -> None:
        """From the columns that came since `before`. `solved_at` is their shift, if it was new."""
        after = self._sample(values)
        changes, residuals = after.distances(before.response.model), after.residuals()
        self._magnifications[values] = after.magnifications()
        for decade, (residual, omega) in self._residuals[values].items():
            is_cut = residuals.get(decade, (0.0, 0.0))[0] < residual / tuning.RESIDUAL_CUT
            if (is_cut or omega == solved_at) and decade in changes:
                self._seen[values, decade] = changes[decade]
            if is_cut and decade in changes:
                error = changes[decade] / self._magnification(values, decade)
                self.observations.append((decade, residual, error))


def worst_values(
    errors: dict[Values, float],
    outdated: Iterable[Values],
    error_at: Callable[[Values], float],
    goal: float,
) -> Values:
    """Errors mostly fall as a basis grows, so only those that look worst are brought up to date.

    Where the goal seems to be met, all are.
    """
    left = list(outdated)
    while left:
        worst = max(errors, key=errors.__getitem__)
        if worst not in left and errors[worst] > goal:
            break
        left.remove(values := max(left, key=errors.__getitem__))
        errors[values] = error_at(values)
    return max(errors, key=errors.__getitem__)

"""The projection at one set of values, and the errors of other models there. Dense work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from lrtan_sparse.dense.band_model import BandModel, geometric_middle
from lrtan_sparse.dense.modal import sampled
from lrtan_sparse.dense.statespace import StateSpace
from lrtan_sparse.model import Array
from lrtan_sparse.norms.band import BandH2Norm
from lrtan_sparse.norms.norms import Norms
from lrtan_sparse.parallel.local_model import PortSizes
from lrtan_sparse.record import STEADY_LIMIT, WorstChannel
from lrtan_sparse.settings import ReductionSettings
from lrtan_sparse.surrogates.projection.basis import Projected, Sketch
from lrtan_sparse.surrogates.projection.estimate import Sweep
from lrtan_sparse.surrogates.spectrum import UNDAMPED, Spectrum
from lrtan_sparse.surrogates.surrogate import Snapshot, zero_response

_AT_ZERO = 1e-3  # of the band's start: a pole below this may be one at 0 that rounding has moved


def on_left(D: Array) -> bool:
    """Whether a basis is made of the outputs' solutions, since they are fewer than the inputs'."""
    return D.shape[0] < D.shape[1]


@dataclass(frozen=True, eq=False)
class Sample:
    sweep: Sweep
    D: Array
    ports: PortSizes
    settings: ReductionSettings

    @cached_property
    def snapshot(self) -> Snapshot[BandModel]:
        """Without a band, its own reaches from 0 to far above its poles."""
        if not (model := self.sweep.model).norm:
            raise zero_response()
        return Snapshot(
            model=model,
            unstable=StateSpace.empty(self.D),
            D=self.D,
            norm=model.norm,
            spectrum=Spectrum(geometric_middle(model.band), model.band[1]),
            kind="band" if self.sweep.band else "projection",
        )

    @cached_property
    def norms(self) -> Norms:
        h2 = BandH2Norm.of(self.snapshot, None)
        return Norms.of(self.snapshot, h2, self.ports, self.settings.norms)

    def is_unstable(self, poles: Array) -> bool:
        is_clear = abs(poles) > _AT_ZERO * self.sweep.model.band[0]
        return bool((poles.real > UNDAMPED * abs(poles))[is_clear].any())

    def decades(self, omega: Array) -> Array:
        """The response no longer changes beyond the poles, so those decades count as the last."""
        moduli = np.r_[abs(self.sweep.model.poles), geometric_middle(self.sweep.model.band)]
        return np.floor(np.log10(abs(omega).clip(moduli[moduli > 0].min(), moduli.max())))

    def residuals(self) -> dict[int, tuple[float, float]]:
        """For each decade, the largest relative residual and its frequency."""
        sweep = _transposed(self.sweep) if on_left(self.D) else self.sweep
        omega, sizes = sweep.model.quadrature[0].imag, np.sqrt(sweep.squared_residuals)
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
        model, found = self.sweep.model, dict[int, float]()
        s = model.quadrature[0]
        energies = model.energies(model.values - other.response(s)) / model.norm**2
        decades = self.decades(s.imag)
        for decade in {*decades}:
            found[int(decade)] = float(np.sqrt(energies[decades == decade].sum()))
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
        return max((tolerance or 0) / STEADY_LIMIT, 1.0) if is_exact else 1.0

    @cached_property
    def _steady_gain(self) -> tuple[Array, Array]:
        gain = self.norms.channels.response(np.zeros(1))[0]
        return gain, self.norms.channels.steady(gain + self.D)

    def steady_errors(self, gain: Array) -> Array:
        return abs(self._steady_gain[0] - gain) / self._steady_gain[1]

    def worst(self, model: StateSpace) -> tuple[dict[str, WorstChannel], Array]:
        """As `Reduction.worst`, and the error of each channel."""
        both = {name: norm.worst(model) for name, norm in self.norms.by_channel.items()}
        found = {name: worst for name, (worst, _) in both.items()}
        if not self.sweep.model.band[0]:
            errors = self.steady_errors(sampled(model, np.zeros(1, complex))[0])
            found["steady"] = WorstChannel.among(errors[None], np.zeros(1))
        return found, both["peak"][1]


def in_modes(projected: Projected) -> Projected:
    """Symmetric diffusion becomes diagonal, which makes all further work on it far quicker."""
    if projected.degree > 1 or not projected.structured.is_symmetric:
        return projected
    E, A = projected.terms
    if not (E.diagonal().real * A.diagonal().real < 0).all():
        return projected
    rates = abs(A.diagonal() / E.diagonal())
    try:
        masses, T = la.eigh(E, (rate := np.sqrt(rates.min() * rates.max())) * E - A)
    except la.LinAlgError:
        return projected
    right, left = (
        replace(side, terms=side.terms @ T) for side in (projected.right, projected.left)
    )
    terms = np.array([np.diag(masses), np.diag(rate * masses - 1)], E.dtype)
    return replace(
        projected, terms=terms, loads=T.conj().T @ projected.loads, right=right, left=left
    )


def _transposed(sweep: Sweep) -> Sweep:
    """With the left residuals as its right ones. Each output's kinds are summed for that."""
    projected, count = sweep.projected, sweep.projected.outputs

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
    return replace(sweep, projected=turned)

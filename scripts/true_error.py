"""True errors by the referee's quadrature, with one sampling of a model for all its reductions."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from benchmark_data import BenchmarkData

Matrices = Mapping[str, Any]  # A, B, C, and perhaps D and E


@dataclass(frozen=True)
class Verdict:
    order: int
    error: float  # ‖G − R‖ / ‖G − D‖ in the H2 norm, or in the L2 norm if either is unstable
    unstable_poles: int

    @property
    def stability(self) -> str:
        return f"no ({self.unstable_poles})" if self.unstable_poles else "yes"


def matrices_of(reduced: Any) -> Matrices:
    return {name: getattr(reduced, name) for name in "ABCD"}


def judge(data: BenchmarkData, name: str, reduced: Sequence[Matrices]) -> list[Verdict]:
    """A verdict on each reduced model of the model `name`."""
    if not reduced:
        return []
    systems = [data.referee.System.of(matrices) for matrices in reduced]
    omega, weight, G, D = _samples(data, data.model_file(name), systems)

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(weight @ (abs(values) ** 2).sum(axis=(1, 2))))

    return [
        Verdict(
            order=system.A.shape[0],
            error=norm(G - system.response(omega)) / norm(G - D),
            unstable_poles=int((system.poles().real >= 0).sum()),
        )
        for system in systems
    ]


def _samples(data: BenchmarkData, file: Path, systems: Sequence[Any]) -> tuple[np.ndarray, ...]:
    # The sum of the reduced models has the poles of all, so a rule that resolves it resolves each.
    total = data.referee.System(
        A=sp.block_diag([system.A for system in systems], format="csc"),
        E=sp.block_diag([system.E for system in systems], format="csc"),
        B=np.vstack([system.B for system in systems]),
        C=np.hstack([system.C for system in systems]),
        D=sum(system.D for system in systems),
    )
    states = next(shape[0] for name, shape, _ in scipy.io.whosmat(file) if name == "A")
    if states <= data.referee.DENSE_LIMIT:
        return data.referee.samples(file, total)
    # Above that limit the rule depends on the model alone, and its sparse solves take minutes.
    digest = hashlib.sha256(file.read_bytes()).hexdigest()[:12]
    kept = data.cache / f"{file.stem}.{digest}.npz"
    if not kept.exists():
        data.cache.mkdir(parents=True, exist_ok=True)
        draft = kept.with_suffix(".part.npz")
        np.savez(draft, *data.referee.samples(file, total))
        draft.replace(kept)
    with np.load(kept) as arrays:
        return tuple(arrays.values())

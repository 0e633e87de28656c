"""Compare parts with an interface with Craig and Bampton's, and print docs/components.md's tables.

.venv/bin/python scripts/craig_bampton.py [states] [time]
"""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from lrtan_sparse import Model, connect, reduce
from tests.components import blocks

TOLERANCE, MODES, CHANNELS = 1e-3, 1e-3, 3e-3  # what is asked of a part, and of the assembly
MOST_MODES = 120  # of each part


def craig_bampton(part: Model, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The basis, M and K, and the clamped eigenvalues. One factorisation serves all solves."""
    b = part.interface.reading.tocsc().indices
    i = np.setdiff1d(np.arange(part.K.shape[0]), b)
    Kii, Mii = (sp.csc_array(X[i][:, i]) for X in (part.K, part.M))
    lu = splu(Kii)
    values, shapes = eigsh(Kii, count, Mii, sigma=0, OPinv=LinearOperator(Kii.shape, lu.solve))
    T = np.zeros((part.K.shape[0], len(b) + count))
    T[b, np.arange(len(b))] = 1
    T[i] = np.c_[-lu.solve(part.K[i][:, b].toarray()), shapes[:, values.argsort()]]
    return T, T.T @ (part.M @ T), T.T @ (part.K @ T), np.sort(values)


def truncations(parts: dict[str, Model]) -> Callable[[int], dict[str, Model]]:
    """From a number of modes to the parts with the slowest that many of them all."""
    found = {name: craig_bampton(part, MOST_MODES) for name, part in parts.items()}
    every = np.sort(np.concatenate([one[-1] for one in found.values()]))

    def truncated(name: str, cut: float) -> Model:
        (T, M, K, values), part = found[name], parts[name]
        size = len(part.interface) + np.count_nonzero(values <= cut)
        ports = {"B": T[:, :size].T @ part.B, "C": part.C @ T[:, :size]}
        ports |= dict.fromkeys(part.interface.stands_in)
        given = {"damping": part.damping._asdict(), "interface": part.interface.leading(size)}
        return Model.second_order(M[:size, :size], K[:size, :size], **ports, **given)

    return lambda count: {name: truncated(name, every[count - 1]) for name in parts}


def states(cuts: Sequence[float], hertz: float) -> None:
    whole, parts = blocks.cantilever(cuts, (30, 3, 2), {"ratio": 0.02})
    errors, truncated = blocks.judge(whole, hertz), truncations(parts)
    counts = range(1, MOST_MODES * len(parts) + 1)
    theirs = np.array([errors(connect(truncated(count))) for count in counts])

    def fewest(columns: Sequence[int], limits: Sequence[float]) -> str:
        does = (theirs[:, columns] <= limits).all(axis=1)
        return str(counts[does.argmax()]) if does.any() else f"over {counts[-1]}"

    for tolerance in TOLERANCE, 100 * TOLERANCE:
        roms = {
            k: reduce(x, tolerance=tolerance, band=(0, f"{hertz} Hz")) for k, x in parts.items()
        }
        ours = errors(connect(roms))
        size = sum(rom.order // 2 - len(rom.interface) for rom in roms.values())
        cells = [len(parts), f"{hertz:g}", f"{tolerance:g}", size, *(f"{x:.0e}" for x in ours)]
        near = 0.99 * 2 * np.pi * hertz
        worst = max(blocks.at_worst(parts[k], x.structured, near, 0.02) for k, x in roms.items())
        cells += [f"{worst:.0e}"]
        cells += [fewest([0, 1], ours[:2]), *(fewest([0, k], [MODES, CHANNELS]) for k in (1, 2))]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def cpu_seconds(work: Callable[[], Any]) -> float:
    """The least of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def timing(cells: int, hertz: float) -> None:
    """A free plate with 204 unknowns on one end, which are also its ports."""
    block = blocks.steel((0, 0.6), (cells, 16, 3), width=0.16)
    interface = {"unknowns": block.at(0, 0)}
    part = Model.second_order(block.M, block.K, damping={"ratio": 0.02}, interface=interface)
    # The usual rule keeps the modes up to twice the band's top. Finding their number is not timed.
    count = int(np.count_nonzero(craig_bampton(part, 60)[-1] <= (4 * np.pi * hertz) ** 2))
    row = [cpu_seconds(lambda: craig_bampton(part, count))]
    for engine in "petsc", "scipy":
        given = {"tolerance": TOLERANCE, "band": (0, f"{hertz} Hz"), "engine": engine}
        row.append(cpu_seconds(lambda: reduce(part, **given)))  # noqa: B023
    print(
        f"| {len(block.dofs):,} | {count} | " + " | ".join(f"{x:.2f}" for x in row) + " |",
        flush=True,
    )


def main() -> None:
    if unknown := {*sys.argv[1:]} - {"states", "time"}:
        sys.exit(f"There is no table '{min(unknown)}'. Choose from: states, time.")
    with threadpool_limits(1):
        if "states" in sys.argv or not sys.argv[1:]:
            print(
                "| parts | Hz | tolerance | interior unknowns | modes | position | acceleration |",
                end="",
            )
            print(
                " worst neighbour | Craig–Bampton: as good | within the limits | in acceleration |"
            )
            states([0.3], 2500)
            states([0.2, 0.4], 8000)
        if "time" in sys.argv or not sys.argv[1:]:
            print("| unknowns | modes | Craig–Bampton (s) | PETSc (s) | SciPy (s) |")
            timing(20, 3000)
            timing(60, 3000)


if __name__ == "__main__":
    main()

"""The cost and the true error of reductions with parameters.

    .venv/bin/python scripts/parameters_benchmark.py DATA

The cost is in single reductions at the middle of the ranges: whole processes on one core, with
`tolerance: 1e-3`, which take turns. The true error is the largest `channel_error` of the benchmark
data's tools/channels.py at all corners and at random values, half of them on a linear scale.
It is judged without the library, against a far larger projection on direct solves, whose own error
is shown by further direct solves. That reference is made once, and kept in the cache.
"""

import json
import runpy
import sys
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from benchmark_data import BenchmarkData, argument_parser, open_data, positive
from measure import Limits
from parts_benchmark import TOLERANCE, timed
from scipy.sparse.linalg import splu
from tables import markdown

RANGES = {
    "package_films": dict.fromkeys(["top", "bottom"], (1.0, 1e5)),
    "thermal_films": dict.fromkeys(["top", "bottom", "side"], (1.0, 1e4)),
}
OMEGA = np.r_[0, np.geomspace(1e-4, 1e10, 14 * 8 + 1)]
SHIFTS, CHECKS = 6, 6  # of the reference: for each corner, and direct solves that check it

Judge = Callable[[np.ndarray, np.ndarray, np.ndarray], dict]


def trials(ranges: dict, count: int, seed: int) -> np.ndarray:
    """All corners, and then random values."""
    low, high = np.transpose(list(ranges.values()))
    shares = np.random.default_rng(seed).random((count, len(low)))
    inside = low * (high / low) ** shares
    inside[::2] = (low + (high - low) * shares)[::2]
    return np.vstack([list(product(*ranges.values())), inside])


def stiffness(model: dict, ranges: dict, values: np.ndarray) -> np.ndarray:
    """−A at these values."""
    return -model["A"] - sum(x * model[f"A_{name}"] for name, x in zip(ranges, values, strict=True))


def solver(P: sp.sparray) -> Callable[[np.ndarray], np.ndarray]:
    return splu(sp.csc_array(P), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def response(model: dict, ranges: dict, values: np.ndarray) -> np.ndarray:
    """Of a small model, on the grid. The pencil is inverted amid its poles, to spare both ends."""
    K, E, centre = stiffness(model, ranges, values), model["E"], 1e3
    if np.allclose(K, K.T, rtol=0, atol=1e-12 * abs(K).max()):
        masses, X = la.eigh(E, K + centre * E)
        B = X.T @ model["B"]
    else:
        masses, X = la.eig(la.solve(K + centre * E, E))
        B = la.solve((K + centre * E) @ X, model["B"])
    weights = 1 / (1 + np.outer(1j * OMEGA - centre, masses))
    return (model["C"] @ X * weights[:, None]) @ B + model.get("D", 0)


def projected(model: dict, ranges: dict) -> dict:
    """On the solutions for all ports, and the next moment of the inputs'."""
    B, E, corners, blocks = model["B"], model["E"], 2 ** len(ranges), []
    ports = la.orth(np.hstack([B / la.norm(B), model["C"].T / la.norm(model["C"])]))
    shifts = np.geomspace(1e-2, 1e9, SHIFTS * corners)
    points = trials(ranges, len(shifts), seed=1)
    pairs = [(0.0, values) for values in points[:corners]]
    pairs += [(s, points[k % corners]) for k, s in enumerate(shifts)]
    for shift, values in [*pairs, *zip(shifts / 2, points[corners:], strict=True)]:
        solve = solver(shift * E + stiffness(model, ranges, values))
        blocks += [solve(ports), solve(E @ solve(B))]
    V = np.hstack(blocks)
    V = la.orth(V / la.norm(V, axis=0), 1e-10)
    terms = {key: V.T @ (model[key] @ V) for key in ["E", "A", *(f"A_{x}" for x in ranges)]}
    return terms | {"B": V.T @ B, "C": model["C"] @ V}


def reference(model: dict, ranges: dict, count: int, judge: Judge) -> dict:
    """The responses at the values that are tried, and their largest miss in direct solves."""
    small, points = projected(model, ranges), trials(ranges, count, 0)
    responses, misses = np.array([response(small, ranges, values) for values in points]), []
    chosen = np.random.default_rng(2).choice(len(points), CHECKS)
    for G, values, omega in zip(
        responses[chosen], points[chosen], np.geomspace(0.1, 1e4, CHECKS), strict=True
    ):
        k, true = abs(OMEGA - omega).argmin(), G.copy()
        solve = solver(1j * OMEGA[k] * model["E"] + stiffness(model, ranges, values))
        true[k] = model["C"] @ solve(model["B"] + 0j)
        misses.append(judge(true, G, OMEGA)["channel_error"])
    return {"points": points, "responses": responses, "miss": max(misses)}


def true_errors(data: BenchmarkData, name: str, count: int, result: Path) -> tuple[float, float]:
    """That of the result in this folder, and that of the reference."""
    judge = runpy.run_path(str(data.folder / "tools/channels.py"))["errors"]
    ranges, file = RANGES[name], data.cache / f"{name}_{count}_values.npz"
    if not file.is_file():
        print(f"Generating {file}", file=sys.stderr)
        data.cache.mkdir(parents=True, exist_ok=True)
        np.savez(file, **reference(large_model(data, name), ranges, count, judge))
    known, rom = np.load(file), scipy.io.loadmat(result / "rom_structured.mat")
    errors = [
        judge(G, response(rom, ranges, values), OMEGA)["channel_error"]
        for values, G in zip(known["points"], known["responses"], strict=True)
    ]
    return max(errors), float(known["miss"])


def model_file(data: BenchmarkData, name: str) -> Path:
    public = data.folder / f"cases/public/{name}.mat"
    return public if public.is_file() else data.model_file(name, "make_parts.py")


def large_model(data: BenchmarkData, name: str) -> dict:
    model = scipy.io.loadmat(model_file(data, name))
    return model | {key: sp.csr_array(model[key]).toarray() for key in "BC"}


def command(model: dict, out: Path) -> list[object]:
    config = {"model": model, "reduction": {"tolerance": TOLERANCE}, "output": str(out)}
    out.with_suffix(".yaml").write_text(json.dumps(config))  # JSON is YAML
    return ["-m", "lrtan_sparse.run", out.with_suffix(".yaml"), "--quiet"]


def row(data: BenchmarkData, name: str, pairs: int, count: int, limits: Limits) -> list[object]:
    ranges, model, runs = RANGES[name], large_model(data, name), []
    A = -stiffness(model, ranges, np.sqrt(np.prod(list(ranges.values()), axis=1)))
    parameters = {key: {"range": ends} for key, ends in ranges.items()}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        scipy.io.savemat(folder / "middle.mat", {key: model[key] for key in "EBC"} | {"A": A})
        models = {
            "box": {"file": str(model_file(data, name)), "parameters": parameters},
            "single": {"file": str(folder / "middle.mat")},
        }
        for k in range(pairs):
            both = (command(one, folder / f"{key}{k}") for key, one in models.items())
            runs.append([timed(arguments, limits).seconds for arguments in both])
        result = json.loads((folder / "box0/result.json").read_text())
        errors = result["channel_error"], *true_errors(data, name, count, folder / "box0")
    times = [*map(median, zip(*runs, strict=True)), median(box / single for box, single in runs)]
    return [name, result["order"], *(f"{x:.1e}" for x in errors), *(f"{x:.1f}" for x in times)]


def main() -> None:
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=RANGES, default=list(RANGES), help="default: all")
    add("--pairs", type=positive, default=3, help="of runs, for the median (default: 3)")
    add("--points", type=positive, default=200, help="random values to try (default: 200)")
    add("--core", type=int, default=0, help="default: 0")
    add("--timeout", type=positive, default=600, help="seconds for a run (default: 600)")
    add("--memory", type=float, default=4.0, help="resident GB for a run (default: 4)")
    options = parser.parse_args()
    data, limits = open_data(options), Limits(options.core, options.timeout, options.memory)
    rows = [row(data, name, options.pairs, options.points, limits) for name in options.parts]
    header = ["part", "order", "stated error", "true error", "error of the reference"]
    print(markdown([*header, "time (s)", "a single reduction", "ratio"], rows, labels=1))


if __name__ == "__main__":
    main()

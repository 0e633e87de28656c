"""Time the command on engineering parts against a hand-written Krylov projection.

    .venv/bin/python scripts/parts_benchmark.py DATA

The yardstick is tools/krylov.py of the benchmark data, and the true errors are those of its
tools/channels.py. Each run is a whole process on one core, with `tolerance: 1e-3`, a checkpoint and
the report. Ours and the yardstick's take turns, so use a quiet machine. The share in sparse kernels
is the time inside PETSc's own calls, from one more run under cProfile.
"""

import json
import pstats
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import scipy.io
from benchmark_data import CHECKOUT, BenchmarkData, argument_parser, open_data, positive
from measure import Cost, Limits, measure
from tables import markdown

TOLERANCE, BAND = 1e-3, [100, 50000]
APART = "package_apart"
PARTS = ["package_80k", "package_64_ports", "board", APART, "column_48k"]
LARGE = ["package_600k", "column_210k"]


def part_file(data: BenchmarkData, name: str) -> Path:
    """The package with its sensors apart is `package_11k`, measured at four random nodes."""
    if name != APART:
        return data.model_file(name, "make_parts.py")
    model, file = scipy.io.loadmat(part_file(data, "package_11k")), data.cache / f"{name}.mat"
    C = np.zeros(model["C"].shape)
    C[range(len(C)), np.random.default_rng(0).choice(C.shape[1], len(C), replace=False)] = 1
    scipy.io.savemat(file, {key: model[key] for key in "AEB"} | {"C": C})
    return file


def timed(command: list[object], limits: Limits) -> Cost:
    cost = measure([sys.executable, *map(str, command)], limits, {"PYTHONPATH": str(CHECKOUT)})
    if cost.failure:
        sys.exit(f"Error: {command[0]} {command[1]} failed: {cost.failure}.")
    return cost


def ours(file: Path, band: list[int], out: Path) -> list[object]:
    """The arguments for a run into a new folder."""
    reduction = {"tolerance": TOLERANCE} | ({"gramian": "band", "band": band} if band else {})
    config = {"model": {"file": str(file)}, "reduction": reduction, "output": str(out)}
    out.with_suffix(".yaml").write_text(json.dumps(config))  # JSON is YAML
    return ["-m", "lrtan_sparse.run", out.with_suffix(".yaml"), "--quiet"]


def kernel_share(arguments: list[object], profile: Path, limits: Limits) -> float:
    timed(["-m", "cProfile", "-o", profile, *arguments], limits)
    own = {key[2]: row[2] for key, row in vars(pstats.Stats(str(profile)))["stats"].items()}
    return sum(seconds for name, seconds in own.items() if "petsc4py." in name) / sum(own.values())


def row(data: BenchmarkData, name: str, pairs: int, profiles: bool, limits: Limits) -> list[object]:
    file, tools = part_file(data, name), data.folder / "tools"
    band = BAND if name.startswith("column") else []
    with tempfile.TemporaryDirectory() as scratch:
        folder, runs = Path(scratch), []
        yardstick = [tools / "krylov.py", file, folder / "krylov.mat", TOLERANCE, *band[1:]]
        for k in range(pairs):
            runs.append(
                (timed(ours(file, band, folder / str(k)), limits), timed(yardstick, limits))
            )
            print(name, *(f"{cost.seconds:.1f} s" for cost in runs[-1]), file=sys.stderr)
        judge = [sys.executable, tools / "channels.py", file, folder / "0/rom.mat", *map(str, band)]
        verdict = json.loads(subprocess.check_output(judge))
        again = ours(file, band, folder / "profiled")
        share = f"{kernel_share(again, folder / 'profile', limits):.0%}" if profiles else ""
    cells: list[object] = [name, verdict["order"], f"{verdict['channel_error']:.1e}"]
    for measured, digits in ("seconds", 1), ("gigabytes", 2):
        both = [[getattr(cost, measured) for cost in pair] for pair in runs]
        cells += [f"{median(side):.{digits}f}" for side in zip(*both, strict=True)]
        cells.append(f"{median(own / other for own, other in both):.2f}")
    return [*cells, share]


def main() -> None:
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add(
        "--parts",
        nargs="+",
        default=PARTS,
        help=f"default: {' '.join(PARTS)}. Also {' '.join(LARGE)}",
    )
    add("--pairs", type=positive, default=3, help="of runs, for the median (default: 3)")
    add("--no-profile", action="store_true", help="leave out the share in sparse kernels")
    add("--core", type=int, default=0, help="default: 0")
    add("--timeout", type=positive, default=1200, help="seconds for a run (default: 1200)")
    add("--memory", type=float, default=8.0, help="resident GB for a run (default: 8)")
    options = parser.parse_args()
    data, limits = open_data(options), Limits(options.core, options.timeout, options.memory)
    rows = [
        row(data, name, options.pairs, not options.no_profile, limits) for name in options.parts
    ]
    header = ["part", "order", "channel error", "time (s)", "yardstick", "ratio"]
    print(markdown([*header, "memory (GB)", "yardstick", "ratio", "in kernels"], rows, labels=1))


if __name__ == "__main__":
    main()

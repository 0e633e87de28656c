"""Time the command on one core and on two, beside the limit that the machine sets.

    .venv/bin/python scripts/ranks_benchmark.py DATA

Each run is as in parts_benchmark.py. The limit is half the time of two runs side by side, over that
of one alone: no sharing of the work beats it, unless it moves fewer bytes. The true error is that
of the run on two ranks, by tools/channels.py of the benchmark data. Use a quiet machine.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmark_data import CHECKOUT, BenchmarkData, argument_parser, open_data, positive
from measure import Cost, Limits, measure
from parts_benchmark import BAND, ours, part_file
from tables import markdown

PARTS = ["package_80k", "package_64_ports", "board", "column_48k"]
LARGE = ["package_600k", "cube_1m", "column_210k"]
_TWO_THREADS = {f"{name}_NUM_THREADS": "2" for name in ("OMP", "OPENBLAS", "MKL")}


def row(data: BenchmarkData, name: str, limits: Limits, with_threads: bool) -> list[object]:
    file, band = part_file(data, name), BAND if name.startswith("column") else []
    with tempfile.TemporaryDirectory() as scratch:

        def run(label: str, limits: Limits, ranks: int = 1) -> Cost:
            launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
            command = [*launcher, sys.executable, *map(str, ours(file, band, Path(scratch, label)))]
            threads = _TWO_THREADS if limits.cores > ranks else {}
            cost = measure(command, limits, {"PYTHONPATH": str(CHECKOUT), **threads})
            if cost.failure:
                sys.exit(f"Error: {name}, {label}: {cost.failure}.")
            print(
                f"{name}, {label}: {cost.seconds:.1f} s, {cost.gigabytes:.2f} GB", file=sys.stderr
            )
            return cost

        both = replace(limits, cores=2)
        one, two = run("one", limits), run("ranks", both, 2)
        threaded = f"{run('threads', both).seconds / one.seconds:.2f}" if with_threads else ""
        with ThreadPoolExecutor(2) as pool:
            pair = [pool.submit(run, f"beside{k}", replace(limits, core=k)) for k in (0, 1)]
        beside = max(future.result().seconds for future in pair)
        judge = [
            sys.executable,
            data.folder / "tools/channels.py",
            file,
            f"{scratch}/ranks/rom.mat",
        ]
        verdict = json.loads(subprocess.check_output([*judge, *map(str, band)]))
    ratios = (f"{x / one.seconds:.2f}" for x in (two.seconds, beside / 2))
    times = (f"{cost.seconds:.1f}" for cost in (one, two))
    return [
        name,
        f"{verdict['channel_error']:.1e}",
        *times,
        *ratios,
        threaded,
        f"{two.gigabytes:.1f}",
    ]


def main() -> None:
    parser = argument_parser(__doc__)
    add, usual = parser.add_argument, " ".join(PARTS)
    add("--parts", nargs="+", default=PARTS, help=f"default: {usual}. Also {' '.join(LARGE)}")
    add("--timeout", type=positive, default=1200, help="seconds for a run (default: 1200)")
    add("--memory", type=float, default=10.0, help="resident GB for a run (default: 10)")
    add("--threads", action="store_true", help="also time one process with two threads")
    options = parser.parse_args()
    data, limits = open_data(options), Limits(0, options.timeout, options.memory)
    header = ["part", "channel error", "one rank (s)", "two ranks (s)", "ratio", "limit"]
    rows = [row(data, name, limits, options.threads) for name in options.parts]
    print(markdown([*header, "two threads", "two ranks (GB)"], rows, labels=1))


if __name__ == "__main__":
    main()

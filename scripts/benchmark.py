"""Time the command against pyMOR's balanced truncation, and print a Markdown table.

    .venv/bin/python scripts/benchmark.py DATA \\
        --pymor-python build/pymor/bin/python --pymor-petsc-python build/pymor_petsc/bin/python

Each run is a whole process, from start-up to the written model, on one core with one BLAS thread.
Runs follow each other, so use a quiet machine. Errors are the referee's. The speed-up is the time
of the fastest plain pyMOR row over the row's own. The rows are:

    pymor         with the shifts that are faster for the model
    pymor-other   with the other shift strategy (only on request)
    pymor-direct  as pymor, but with our PETSc factorisations in place of SciPy's SuperLU
    default       lrtan_sparse with only `order` set
    refine        the same with `refine: true`

The script runs on Linux in the project's environment, which scripts/run or scripts/test makes.
pyMOR gets an environment of its own, and for pymor-direct one that also sees Debian's PETSc:

    python3 -m venv build/pymor
    build/pymor/bin/pip install 'pymor==2026.1.*'

    /usr/bin/python3 -m venv --system-site-packages build/pymor_petsc
    build/pymor_petsc/bin/pip install 'pymor==2026.1.*' 'numpy<2' --editable .
    cp .venv/lib/*/site-packages/debian_petsc.pth build/pymor_petsc/lib/*/site-packages
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median

import scipy.io
from benchmark_data import CHECKOUT, BenchmarkData, argument_parser, open_data, positive
from measure import Cost, Limits, measure
from tables import markdown
from true_error import Matrices, Verdict, judge


@dataclass(frozen=True)
class Case:
    order: int
    shifts: str = "wachspress"  # pyMOR's faster strategy; this one needs a nearly real spectrum
    other_shifts: str = "projection"


CASES = {
    "rail_79841": Case(60),
    "heat2d_100k": Case(40),
    "convection2d_40k": Case(40, "projection", "wachspress"),
    "heat3d_30k": Case(40),
}
QUICK_CASES = {"rail_1357": Case(40), "rail_5177": Case(60)}
ROWS = {
    "pymor": "pyMOR, {case.shifts} shifts",
    "pymor-other": "pyMOR, {case.other_shifts} shifts",
    "pymor-direct": "pyMOR with our direct solver",
    "default": "lrtan_sparse",
    "refine": "lrtan_sparse, refine",
}
PLAIN_PYMOR = ("pymor", "pymor-other")
ENVIRONMENT = {"PYTHONPATH": str(CHECKOUT)}


@dataclass(frozen=True)
class Outcome:
    cost: Cost
    verdict: Verdict | None  # none after a failure


def interpreter(row: str, options: argparse.Namespace) -> str:
    if row == "pymor-direct":
        return options.pymor_petsc_python or options.pymor_python
    return options.pymor_python if row in PLAIN_PYMOR else sys.executable


def check_interpreters(options: argparse.Namespace) -> None:
    """Fail before the first run, and let no row pay for reading its libraries from the disk."""
    for row in options.rows:
        modules, advice = "lrtan_sparse.run", "Run this script in the project's environment"
        if row in PLAIN_PYMOR:
            modules, advice = "pymor_truncation", "Set --pymor-python"
        elif row == "pymor-direct":
            modules = "pymor_truncation, pymor_solver, petsc4py.PETSc"
            advice = "Set --pymor-petsc-python"
        python = interpreter(row, options)
        path = {"PYTHONPATH": f"{CHECKOUT}{os.pathsep}{CHECKOUT / 'scripts'}"}
        try:
            trial = subprocess.run(
                [python, "-c", f"import {modules}"],
                env=os.environ | path,
                capture_output=True,
                text=True,
            )
            reason = trial.stderr.strip().rpartition("\n")[2] if trial.returncode else None
        except OSError as error:
            reason = error.strerror
        if reason is not None:
            sys.exit(
                f"Error: {python} cannot run the row {row}: {reason}. "
                f"{advice} (see --help), or leave the row out of --rows."
            )


def arguments_for(row: str, file: Path, case: Case, folder: Path) -> list[str]:
    """The interpreter's arguments for a run that leaves rom.mat in the folder."""
    if row in ("default", "refine"):
        config = {
            "model": {"file": str(file)},
            "reduction": {"order": case.order, "refine": row == "refine"},
            "output": str(folder),
            "report": False,
        }
        (folder / "config.yaml").write_text(json.dumps(config))  # JSON is YAML
        return ["-m", "lrtan_sparse.run", str(folder / "config.yaml")]
    shifts = case.other_shifts if row == "pymor-other" else case.shifts
    script = CHECKOUT / "scripts" / "pymor_truncation.py"
    solver = ["--our-solver"] if row == "pymor-direct" else []
    return [*map(str, (script, file, case.order, shifts, folder / "rom.mat")), *solver]


def compare(
    data: BenchmarkData, name: str, case: Case, options: argparse.Namespace
) -> dict[str, Outcome]:
    """All rows of one model. They take turns, so that a drift of the machine meets all alike."""
    file, limits = data.model_file(name), Limits(options.core, options.timeout, options.memory)
    costs: dict[str, list[Cost]] = {row: [] for row in options.rows}
    reduced: dict[str, Matrices] = {}
    for row in list(costs) * options.repeats:
        if costs[row] and costs[row][-1].failure:
            continue
        with tempfile.TemporaryDirectory() as folder:
            command = [interpreter(row, options), *arguments_for(row, file, case, Path(folder))]
            costs[row].append(cost := measure(command, limits, ENVIRONMENT))
            if not cost.failure:
                reduced[row] = scipy.io.loadmat(Path(folder) / "rom.mat")
        progress = cost.failure or f"{cost.seconds:.1f} s, {cost.gigabytes:.2f} GB"
        print(f"{name}, {row}: {progress}", file=sys.stderr)
    verdicts = dict(zip(reduced, judge(data, name, list(reduced.values())), strict=True))
    return {
        row: Outcome(runs[-1], None) if runs[-1].failure else Outcome(typical(runs), verdicts[row])
        for row, runs in costs.items()
    }


def typical(runs: Sequence[Cost]) -> Cost:
    return Cost(median(run.seconds for run in runs), median(run.gigabytes for run in runs), "")


def speed_ups(outcomes: dict[str, Outcome]) -> dict[str, float]:
    seconds = {row: outcome.cost.seconds for row, outcome in outcomes.items() if outcome.verdict}
    peers = [seconds[row] for row in PLAIN_PYMOR if row in seconds]
    return {row: min(peers) / own for row, own in seconds.items()} if peers else {}


def table(cases: dict[str, Case], results: dict[str, dict[str, Outcome]]) -> str:
    gains = {name: speed_ups(outcomes) for name, outcomes in results.items()}
    lines: list[list[object]] = []
    for name, outcomes in results.items():
        for row, outcome in outcomes.items():
            cost, verdict = outcome.cost, outcome.verdict
            line: list[object] = [name, ROWS[row].format(case=cases[name])]
            if verdict is None:
                line += [cases[name].order, f"failed: {cost.failure}"]
            else:
                line += [verdict.order, f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}"]
                line += [f"{verdict.error:.3e}", verdict.stability]
                line += [f"{gains[name][row]:.2f}"] if gains[name] else []
            lines.append(line)
    for row, label in ROWS.items():
        # A mean over only the models that a row finished would flatter it.
        if row not in PLAIN_PYMOR and all(row in gain for gain in gains.values()):
            mean = geometric_mean(gain[row] for gain in gains.values())
            lines.append(["geometric mean", label, *[""] * 5, f"{mean:.2f}"])
    header = ["model", "method", "order", "time (s)", "memory (GB)", "error", "stable", "speed-up"]
    return markdown(header, lines, labels=2)


def main() -> None:
    cases, cores = CASES | QUICK_CASES, sorted(os.sched_getaffinity(0))
    usual_rows = [row for row in ROWS if row != "pymor-other"]
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add("--models", nargs="+", choices=cases, default=list(CASES), help="default: the first four")
    add("--rows", nargs="+", choices=ROWS, default=usual_rows, help="default: all but pymor-other")
    add("--repeats", type=positive, default=1, help="runs of a row, for the median (default: 1)")
    add("--pymor-python", default=sys.executable, help="an interpreter with pyMOR")
    add("--pymor-petsc-python", help="one with PETSc too (default: that of --pymor-python)")
    add("--core", type=int, choices=cores, default=cores[-1], metavar="N", help="default: the last")
    add("--timeout", type=positive, default=1200, help="seconds for a run (default: 1200)")
    add("--memory", type=float, default=8.0, help="resident GB for a run (default: 8)")
    options = parser.parse_args()
    data = open_data(options)
    check_interpreters(options)
    results = {name: compare(data, name, cases[name], options) for name in options.models}
    print(table(cases, results))
    if any(o.cost.failure for outcomes in results.values() for o in outcomes.values()):
        sys.exit("Error: some runs failed, as the table shows.")


if __name__ == "__main__":
    main()

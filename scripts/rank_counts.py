"""Count each rank's work, messages and memory in one run, and forecast the time on a cluster.

    mpiexec -n 8 --oversubscribe .venv/bin/python scripts/rank_counts.py CONFIG

The ranks may share cores, since work is a rank's own processor time outside our calls of MPI. What
hypre and MUMPS spend on their own messages counts as work. Serial work is what rank 0 does while
the others wait or beyond their work, and the start of the run.
"""

import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from tables import markdown

from lrtan_sparse import run
from lrtan_sparse.parallel.ranks import Ranks

LATENCY, BANDWIDTH = 5e-6, 1e9  # assumed: seconds for each doubling of the ranks; bytes a second
_MESSAGES = "gather", "_reduce", "exchange", "swapped", "scatter", "agree", "on_root"
tally: dict[str, float] = defaultdict(float)
clocks = ["work"]  # the last one is running


def _charge() -> None:
    """Put the time since the last call on the running clock."""
    now = time.thread_time()
    tally[clocks[-1]] += now - tally["charged"]
    tally["charged"] = now


def _on_clock(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def timed(*arguments: Any, **options: Any) -> Any:
        _charge()
        clocks.append(name)
        try:
            return function(*arguments, **options)
        finally:
            _charge()
            clocks.pop()

    return timed


def _counted(name: str) -> Callable[..., Any]:
    method = _on_clock("waiting", plain := getattr(Ranks, name))

    def counted(ranks: Ranks, first: Any, *others: Any, **options: Any) -> Any:
        if ranks.size == 1:
            return plain(ranks, first, *others, **options)
        if callable(first):
            is_serial = name != "agree" or "serial" in clocks
            first = _on_clock("serial" if is_serial else "work", first)
        else:
            tally["messages"] += 1
            parts = first if isinstance(first, list) else [first]
            tally["bytes"] += sum(x.nbytes for x in parts if isinstance(x, np.ndarray))
        return method(ranks, first, *others, **options)

    return counted


def forecast(counts: list[dict[str, float]], start: float, ranks: int) -> float:
    """The busiest rank's work shrinks with the ranks, and its borders as those of a cube do."""
    share, most = len(counts) / ranks, {key: max(one[key] for one in counts) for key in counts[0]}
    messages = most["messages"] * LATENCY * np.log2(ranks)
    messages += most["bytes"] * share ** (2 / 3) / BANDWIDTH
    shared = max(one["work"] for one in counts[1:] or counts)  # rank 0 also writes the files
    return start + most["serial"] + most["work"] - shared + shared * share + messages


def main() -> None:
    world, start = Ranks.world(), time.process_time()
    tally["charged"] = time.thread_time()
    for name in _MESSAGES:
        setattr(Ranks, name, _counted(name))
    if status := run.main([*sys.argv[1:], "--quiet"]):
        sys.exit(status)
    _charge()
    tally["memory"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    counts = world.comm.gather(tally.copy())
    if world.rank == 0:
        header = ["rank", "work (s)", "serial (s)", "exchanges", "sent (MB)", "memory (GB)"]
        units = {"work": 1, "serial": 1, "messages": 1, "bytes": 1e6, "memory": 1e9}
        rows = [
            [k, *(f"{one[x] / unit:.4g}" for x, unit in units.items())]
            for k, one in enumerate(counts)
        ]
        print(markdown(header, rows, labels=1))
        for ranks in 8, 64:
            print(f"Forecast for {ranks} ranks: {forecast(counts, start, ranks):.0f} s")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        print(__doc__)
    else:
        main()

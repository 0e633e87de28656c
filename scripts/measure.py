"""The wall time and peak memory of a command on given cores, under limits. For Linux.

A child's peak memory starts from that of its parent. So the command is started by a fresh, small
interpreter that runs this file, and this file imports only the standard library.
"""

import json
import os
import select
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Limits:
    core: int
    seconds: float
    gigabytes: float  # of all its processes together
    cores: int = 1  # from `core` on


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    failure: str  # empty after a success


def measure(command: Sequence[str], limits: Limits, environment: Mapping[str, str]) -> Cost:
    """Run the command with these further variables. Only its standard error is shown."""
    report = subprocess.check_output(
        [sys.executable, "-I", "-S", __file__, json.dumps(asdict(limits)), *command],
        env={**os.environ, **_ONE_THREAD, **environment},
    )
    return Cost(**json.loads(report))


def _supervise(command: Sequence[str], limits: Limits) -> Cost:
    os.sched_setaffinity(0, range(limits.core, limits.core + limits.cores))
    start, failure, most = time.perf_counter(), "", 0.0
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    ended = os.pidfd_open(child.pid)
    while not failure and not select.select([ended], [], [], _POLL_SECONDS)[0]:
        if time.perf_counter() - start > limits.seconds:
            failure = f"over {limits.seconds:g} s"
        # A limit on the address space would also count what SuperLU reserves and never touches.
        elif (most := max(most, _resident_gigabytes(child.pid))) > limits.gigabytes:
            failure = f"over {limits.gigabytes:g} GB"
    if failure:
        child.terminate()  # mpiexec then ends its ranks
    _, status, usage = os.wait4(child.pid, 0)
    seconds, code = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if code and not failure:
        failure = f"exit status {code}"
    return Cost(seconds, max(most, usage.ru_maxrss * 1024 / 1e9), failure)


def _resident_gigabytes(pid: int) -> float:
    """Of a process and all that it has started."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:  # it has just ended
        return 0.0
    own = pages * os.sysconf("SC_PAGE_SIZE") / 1e9
    return own + sum(_resident_gigabytes(int(child)) for child in children)


if __name__ == "__main__":
    print(json.dumps(asdict(_supervise(sys.argv[2:], Limits(**json.loads(sys.argv[1]))))))

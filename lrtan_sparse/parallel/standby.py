"""The line that shows a run to be alive, and a process that prints it while the run cannot.

petsc4py holds Python's global lock through a factorisation, so no thread of the run can speak
then. As a program, this file takes the run's state from standard input, and ends with that input.
It imports little and nothing of the package, so that it starts at once and knows nothing of MPI.
"""

import os
import sys
import time


def sign_of_life(work: str, error: str, run: int, ranks: int) -> str:
    """What the process `run` is doing, its error so far, and the memory of its ranks."""
    parts = [work, f"error so far {error}" if error else "no error estimate yet"]
    size, found = resident_memory(run, ranks)
    if found:
        amount = f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
        share = f"{found} of " * (found < ranks)
        parts.append(f"memory {amount}" + f" on {share}{ranks} ranks" * (ranks > 1))
    return "; ".join(parts)


def resident_memory(run: int, ranks: int) -> tuple[int, int]:
    """The bytes of a run's ranks on this node, and how many those are. Only Linux tells.

    The other ranks are the processes with the same parent and the same command.
    """
    members = [run]
    if ranks > 1 and (parent := _parent(run)):
        command = _about(run, "cmdline")
        pids = [int(name) for name in os.listdir("/proc") if name.isdigit()]
        alike = [
            pid for pid in pids if _parent(pid) == parent and _about(pid, "cmdline") == command
        ]
        members = alike if len(alike) <= ranks else members
    pages = [int(words[1]) for pid in members if (words := _about(pid, "statm").split())]
    return sum(pages) * os.sysconf("SC_PAGE_SIZE") if pages else 0, len(pages)


def _parent(pid: int) -> list[bytes]:
    return _about(pid, "stat").rpartition(b")")[2].split()[1:2]


def _about(pid: int, topic: str) -> bytes:
    try:
        with open(f"/proc/{pid}/{topic}", "rb") as file:
            return file.read()
    except OSError:
        return b""


def _stand_by(run: int, ranks: int, start: float, patience: float, lead: str, *files: int) -> None:
    """Each line of input has the time of the run's last line, its work and its error."""
    import select

    last, work, error, unread = time.monotonic(), "Working", "", b""
    while True:
        if select.select([0], [], [], max(0.0, last + patience - time.monotonic()))[0]:
            if not (news := os.read(0, 2**16)):
                return
            *states, unread = (unread + news).split(b"\n")
            for state in states[-1:]:
                spoken, work, error = state.decode().split("\t")
                last = max(last, float(spoken))
        elif os.getppid() != run:  # a child of the dead run keeps the input open
            return
        else:
            last = time.monotonic()
            line = f"{lead}[{last - start:6.1f} s] {sign_of_life(work, error, run, ranks)}\n"
            for file in files:
                os.write(file, line.encode())  # in one piece, so that it splits no other line


if __name__ == "__main__":
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run decides what Ctrl-C means
    run, ranks, start, patience, lead, *files = sys.argv[1:]
    _stand_by(int(run), int(ranks), float(start), float(patience), lead, *map(int, files))

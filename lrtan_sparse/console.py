"""What the command prints: a live line on a terminal, plain lines in a log, and a summary."""

import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lrtan_sparse.progress import log
from lrtan_sparse.reduction.result import ReducedModel

_QUIET_SECONDS = 5.0  # in a log, a sign of life comes this long after the last line


def say(text: str) -> None:
    """Print at once. A reader that has gone, or a narrow encoding, must not cost the result."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError:
        # Python would try again with what is left in the buffer, and fail as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Plain(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._start = self._last = time.monotonic()

    def line(self, record: logging.LogRecord) -> str:
        return f"[{time.monotonic() - self._start:6.1f} s] {record.getMessage()}"

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO or time.monotonic() - self._last > _QUIET_SECONDS:
            self._last = time.monotonic()
            say(self.line(record))


class _Live(_Plain):
    def __init__(self, stack: ExitStack) -> None:
        from rich.console import Console  # slow to import, and of no use in a batch job

        super().__init__()
        self._console = Console(highlight=False, markup=False)
        self._status = stack.enter_context(self._console.status("Working"))

    def emit(self, record: logging.LogRecord) -> None:
        from rich.text import Text

        if record.levelno >= logging.INFO:
            self._console.print(self.line(record), soft_wrap=True)
        self._status.update(Text(self.line(record)) if record.levelno < logging.INFO else "Working")


@contextmanager
def showing_progress() -> Iterator[None]:
    with ExitStack() as stack:
        # Open MPI makes stdout look like a terminal even in a batch job, but never stderr.
        handler = _Live(stack) if sys.stdout.isatty() and sys.stderr.isatty() else _Plain()
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, handler)
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
        yield


def summary(result: ReducedModel, folder: Path, extras: Sequence[str] = ()) -> str:
    ranks = f"{result.ranks} rank{'s' * (result.ranks > 1)}"
    counts = result.counts
    work = f"{counts.factorizations} factorisations and {counts.solves} solves"
    if counts.hierarchies:
        work += f", {counts.hierarchies} multigrid hierarchies and {counts.iterations} iterations"
    rows = {
        "Order": f"{result.order}, {'stable' if result.stable else 'UNSTABLE'}",
        "Relative H2 error": f"{result.relative_h2_error:.2e}",
        "Peak error": f"{result.peak_error:.2e} at {result.peak_frequency:.4g} rad/s",
        "Work": work,
        "Time": f"{result.seconds:.1f} s, engine {result.engine}, {ranks}",
        "Written": f"{', '.join(['rom.mat', *extras])} and result.json in {folder}",
    }
    return "\n" + "\n".join(f"{name:<19}{text}" for name, text in rows.items())

"""How the algorithms tell of their progress: through the logger `lrtan_sparse`, and in stages.

WARNING records become notes of the result. INFO records are milestones. DEBUG records are frequent,
and each outdates the one before.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

log = logging.getLogger("lrtan_sparse")


def table(rows: Mapping[str, str]) -> str:
    return "\n".join(f"{name:<19}{text}" for name, text in rows.items())


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """The list of those that this thread logs meanwhile."""
    warnings, thread = [], threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.thread == thread:
            warnings.append(record.getMessage())
        return True

    log.addFilter(note)  # a handler would keep Python from printing them where none is set up
    try:
        yield warnings
    finally:
        log.removeFilter(note)


class Stopwatch:
    """Sums the seconds of each stage of a run, and names the stage in the engine's own profile."""

    def __init__(self, profile: Callable[[str], AbstractContextManager[None]]) -> None:
        self._profile = profile
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        with self._profile(f"lrtan: {stage}"):
            yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start

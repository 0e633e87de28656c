"""Signs of life: after some seconds of silence, a line with the work, the error and the memory.

A thread logs that line. While a library keeps all threads waiting, the process of `standby.py`
writes it straight to the terminal or the log file. Nothing here is collective or calls MPI.
"""

import io
import logging
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from lrtan_sparse import progress
from lrtan_sparse.parallel import standby
from lrtan_sparse.parallel.launcher import processes
from lrtan_sparse.progress import log

# Seconds of silence before a line. With the standby's delay, they leave a busy machine some room
# below the 10 s and 30 s that the manual promises.
TERMINAL_SECONDS, LOG_SECONDS = 5.0, 20.0
_STANDBY_DELAY = 1.2  # times that silence, so that the thread speaks first if it can
_LONGEST = 100  # characters of an activity, so that a state passes a pipe in one piece

_ERROR = re.compile(r"\berror\b[a-z ]* (\d\.\d+e[+-]\d+)")
_running = threading.Lock()  # one heartbeat serves the process


@contextmanager
def signs_of_life(streams: Sequence[Any] | None = None, lead: str = "") -> Iterator[None]:
    """Break every long silence of the logger meanwhile, if it shows progress at all.

    `streams` are where its records end up, and by default those of its handlers. `lead` goes before
    each line that is written straight to them.
    """
    streams = _streams_of_handlers() if streams is None else streams
    if not (streams and log.isEnabledFor(logging.INFO) and _running.acquire(blocking=False)):
        yield
        return
    with ExitStack() as stack:
        stack.callback(_running.release)
        files = [_descriptor(stream) for stream in streams]
        # Under a launcher, a pipe stands between the ranks and the user's terminal.
        is_log = processes() == 1 and all(k is not None and not os.isatty(k) for k in files)
        heartbeat = _Heartbeat(LOG_SECONDS if is_log else TERMINAL_SECONDS)
        # A run must not fail for want of a process or a thread that only tells of it.
        with suppress(OSError):
            heartbeat.start_standby(stack, {k for k in files if k is not None}, lead)
        heartbeat.listen(stack)
        with suppress(RuntimeError):
            heartbeat.start_thread(stack)
        yield


class _Heartbeat:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._ranks, self._level = seconds, processes(), log.getEffectiveLevel()
        self._start = self._spoken = time.monotonic()
        self._state = {"stage": "", "activity": "", "error": ""}
        self._pipe: Any = None

    def listen(self, stack: ExitStack) -> None:
        """Debug records tell what the run is doing, also where the user does not want them."""
        progress.listeners.append(self._change)
        stack.callback(progress.listeners.remove, self._change)
        log.addFilter(self._overhear)
        stack.callback(log.removeFilter, self._overhear)
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.DEBUG)

    def start_standby(self, stack: ExitStack, files: set[int], lead: str) -> None:
        if not (files and sys.executable and os.name == "posix") or hasattr(sys, "frozen"):
            return
        with ExitStack() as copies:  # its own standard streams must not take their numbers
            numbers = [copies.enter_context(open(os.dup(k), "wb")).fileno() for k in files]
            patience = _STANDBY_DELAY * self._seconds
            facts = os.getpid(), self._ranks, self._start, patience, lead, *numbers
            # On Linux this is a vfork, which leaves the memory that MPI has registered alone.
            process = subprocess.Popen(
                [sys.executable, "-I", "-S", standby.__file__, *map(str, facts)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=numbers,
            )
        self._pipe = stack.enter_context(process).stdin
        stack.callback(process.kill)
        os.set_blocking(self._pipe.fileno(), False)

    def start_thread(self, stack: ExitStack) -> None:
        ended = threading.Event()
        thread = threading.Thread(target=self._beat, args=(ended,), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(ended.set)

    def _beat(self, ended: threading.Event) -> None:
        while not ended.wait(self._spoken + self._seconds - time.monotonic()):
            if time.monotonic() >= self._spoken + self._seconds:
                self._spoken = time.monotonic()
                self._tell_standby()
                facts = self._work(), self._state["error"], os.getpid(), self._ranks
                log.info("%s", standby.sign_of_life(*facts), extra={"is_sign_of_life": True})

    def _overhear(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.INFO:
            self._spoken = time.monotonic()
        if record.levelno <= logging.INFO and not hasattr(record, "is_sign_of_life"):
            message = record.getMessage()
            if found := _ERROR.search(message):
                self._state["error"] = found[1]
            # A milestone tells what is over, and a debug record what is under way.
            is_over = record.levelno == logging.INFO
            self._state["activity"] = f'after "{_short(message)}"' if is_over else _short(message)
        self._tell_standby()
        return record.levelno >= self._level

    def _change(self, name: str, text: str) -> None:
        self._state[name] = _short(text)
        if name == "stage":
            self._state["activity"] = ""
        self._tell_standby()

    def _work(self) -> str:
        stage, activity = self._state["stage"], self._state["activity"]
        return "Working" + f" ({stage})" * bool(stage) + f": {activity}" * bool(activity)

    def _tell_standby(self) -> None:
        if self._pipe is not None:
            state = f"{self._spoken}\t{self._work()}\t{self._state['error']}\n"
            with suppress(OSError, ValueError):  # it has ended, or lags behind
                self._pipe.write(state.encode("ascii", "replace"))


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def _streams_of_handlers() -> list[Any]:
    """One for each handler that shows progress, and None where a plain line would not belong."""
    handlers: list[logging.Handler] = []
    logger: logging.Logger | None = log
    while logger is not None:
        handlers += [one for one in logger.handlers if one.level <= logging.INFO]
        logger = logger.parent if logger.propagate else None
    return [
        getattr(handler, "stream", None)
        if type(handler) in (logging.StreamHandler, logging.FileHandler)
        and type(handler.formatter) in (type(None), logging.Formatter)
        else None
        for handler in handlers
        if not isinstance(handler, logging.NullHandler)
    ]


def _descriptor(stream: Any) -> int | None:
    """Of a stream that another process can add ASCII to. A notebook's output is none."""
    with suppress(OSError, ValueError):
        if isinstance(stream, io.TextIOWrapper) and "\n".encode(stream.encoding) == b"\n":
            return stream.fileno()
    return None

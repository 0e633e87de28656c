"""Signs of life, with a short interval. Each run waits until the test has read what it wants."""

import json
import logging
import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from lrtan_sparse import progress
from lrtan_sparse.command.console import Console
from lrtan_sparse.parallel import heartbeat
from lrtan_sparse.parallel.standby import resident_memory, sign_of_life
from tests import launch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells the memory")

# A function of PyDLL keeps the global lock, as PETSc's do. This one returns when input arrives.
RUN = """
import ctypes, logging, os, sys
from contextlib import nullcontext
from lrtan_sparse import progress
from lrtan_sparse.command.console import Console
from lrtan_sparse.parallel import heartbeat

setattr(heartbeat, "TERMINAL_SECONDS" if os.isatty(1) else "LOG_SECONDS", 0.05)
logging.basicConfig(level=logging.INFO, stream=sys.stdout) if "library" in sys.argv else None
shown = heartbeat.signs_of_life() if "library" in sys.argv else Console(False).showing_progress()
with shown, progress.Stopwatch(lambda name: nullcontext())("surrogate"):
    progress.log.debug("Projection: %d columns, error about %.1e", 8, 0.025)
    progress.doing("factoring the matrix")
    ctypes.PyDLL(None).read(0, ctypes.create_string_buffer(1), 1)
print("done")
"""
LINE = r"Working \(surrogate\): factoring the matrix; error so far 2.5e-02; memory \d+ MB\n"


@contextmanager
def held(*arguments, ends=os.pipe):
    """A run that has shown three signs of life while it holds the lock, and its further lines."""
    command, (ours, theirs) = [sys.executable, "-c", RUN, *arguments], ends()
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMI", "SLURM"))}
    variables |= {"PYTHONPATH": launch.python_path(), "TERM": "xterm"}
    streams = {"stdin": subprocess.PIPE, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen(command, env=variables, **streams) as run, open(ours) as output:
        os.close(theirs)
        watchdog = threading.Timer(60, run.kill)
        watchdog.start()
        try:
            lines = (line for line in output if re.search(r"\[ +[\d.]+ s\] " + LINE, line))
            found = [next(lines, None) for _ in range(3)]
            assert all(found)
            yield run, found[-1], output
        finally:
            watchdog.cancel()
            run.kill()


def test_a_library_call_that_holds_the_lock_is_not_silent_and_no_line_follows_the_end():
    with held("library") as (run, _, output):
        run.stdin.close()
        rest = output.read()
        assert run.wait() == 0
    assert re.fullmatch(r"((\[ +[\d.]+ s\] |INFO:lrtan_sparse:)Working.*MB\n)*done\n", rest)


def test_a_killed_command_leaves_no_process_that_holds_its_output():
    with held() as (run, _, output):
        run.kill()
        assert "done" not in output.read()  # this waits for the last writer


def test_in_a_terminal_a_sign_of_life_takes_the_place_of_the_live_line():
    with held(ends=os.openpty) as (_, line, _):
        assert line.startswith("\x1b[2K[")


class Heard(logging.Handler):
    """Like a notebook's handler, it has no file."""

    def __init__(self):
        super().__init__()
        self.messages, self._news = [], threading.Condition()

    def emit(self, record):
        with self._news:
            self.messages.append(record.getMessage())
            self._news.notify()

    def hears(self, start):
        with self._news:
            return self._news.wait_for(lambda: any(m.startswith(start) for m in self.messages), 60)


@pytest.fixture
def heard(monkeypatch, caplog):
    monkeypatch.setattr(heartbeat, "TERMINAL_SECONDS", 0.01)
    monkeypatch.setattr(progress.log, "handlers", [handler := Heard()])
    caplog.set_level(logging.INFO, "lrtan_sparse")
    return handler


def test_the_latest_message_stands_for_the_work_and_the_error_stays(heard):
    with heartbeat.signs_of_life():
        assert heard.hears("Working; no error estimate yet; memory")
        progress.log.info("ADI: %d columns, error of the surrogate about %.1e", 40, 3e-4)
        assert heard.hears('Working: after "ADI: 40 columns, error of the surrogate about 3.0e-04"')
        progress.log.debug("Checks: at %.1e rad/s", 20)
        assert heard.hears("Working: Checks: at 2.0e+01 rad/s; error so far 3.0e-04; memory")
        progress.error_so_far(1.234e-5)
        assert heard.hears("Working: Checks: at 2.0e+01 rad/s; error so far 1.2e-05; memory")
    assert not any(message.startswith("Checks") for message in heard.messages)
    assert (progress.log.level, progress.log.filters, progress.listeners) == (logging.INFO, [], [])


def test_a_run_goes_on_and_speaks_where_no_process_can_start(heard, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with (tmp_path / "log").open("w") as file, heartbeat.signs_of_life([file, None]):
        assert heard.hears("Working")


def test_a_quiet_run_starts_nothing(monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process started"))
    before = threading.enumerate()
    with Console(quiet=True).showing_progress():
        assert threading.enumerate() == before


def test_only_plain_text_is_written_to_from_outside(monkeypatch, tmp_path):
    class Json(logging.Formatter):
        def format(self, record):
            return json.dumps(record.getMessage())

    plain, structured, severe = (logging.FileHandler(tmp_path / name) for name in "abc")
    structured.setFormatter(Json())
    severe.setLevel(logging.ERROR)
    monkeypatch.setattr(progress.log, "handlers", [plain, structured, severe])
    monkeypatch.setattr(progress.log, "propagate", False)
    assert heartbeat._streams_of_handlers() == [plain.stream, None]
    for handler in progress.log.handlers:
        handler.close()


def test_memory_is_summed_over_the_ranks_of_this_node():
    program = "import sys; block = b'x' * 50_000_000; print(flush=True); sys.stdin.read()"
    command, pipe = [sys.executable, "-S", "-c", program], subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe) as first,
        subprocess.Popen(command, stdin=pipe, stdout=pipe) as second,
    ):
        assert first.stdout.readline() == second.stdout.readline() == b"\n"
        assert resident_memory(first.pid, 1) == (pytest.approx(65e6, abs=15e6), 1)
        assert resident_memory(first.pid, 2) == (pytest.approx(130e6, abs=30e6), 2)
        assert sign_of_life("Working", "", first.pid, 2).endswith(" MB on 2 ranks")
        assert sign_of_life("Working", "", first.pid, 8).endswith(" MB on 2 of 8 ranks")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_script_for_silences_shows_the_lines_and_holds_them_to_a_limit(is_terminal):
    program = "import os; print('spinner\\r\\x1b[2Kterminal:', os.isatty(1))"
    script = [sys.executable, launch.ROOT / "scripts/silence.py", *["--terminal"] * is_terminal]
    done = launch.run([*script, "--limit", 0, "--", sys.executable, "-S", "-c", program])
    assert done.stdout.startswith(f"terminal: {is_terminal}\nLongest silence: ")
    assert done.returncode == 1

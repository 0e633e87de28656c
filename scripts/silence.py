"""Run a command, and print the longest time for which it printed nothing.

    python scripts/silence.py [--terminal] [--limit SECONDS] -- python -m lrtan_sparse.run part.yaml

Only a finished line with some text breaks a silence, so a spinner does not. The status is the
command's, or else 1 if the silence was over the limit.
"""

import argparse
import os
import pty
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

_CONTROL = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def lines_of(descriptor: int) -> Iterator[str]:
    """What stays on the screen of each line, as soon as the line ends."""
    with open(descriptor, "rb") as output, suppress(OSError):  # a terminal ends with an error
        for line in output:
            text = _CONTROL.sub("", line.decode(errors="replace"))
            if shown := text.rstrip().rpartition("\r")[2]:
                yield shown


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--terminal", action="store_true", help="a pseudo-terminal, not a pipe")
    parser.add_argument("--limit", type=float, default=float("inf"), help="in seconds")
    parser.add_argument("command", nargs="+")
    arguments = parser.parse_args()
    ours, theirs = pty.openpty() if arguments.terminal else os.pipe()
    heard = [(time.monotonic(), "the start")]
    try:
        process = subprocess.Popen(
            arguments.command, stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs
        )
    except OSError as error:
        parser.error(f"cannot run {arguments.command[0]}: {error.strerror}")
    os.close(theirs)
    for line in lines_of(ours):
        heard.append((time.monotonic(), repr(line)))
        print(line, flush=True)
    status = process.wait()
    ends = [moment for moment, _ in heard[1:]] + [time.monotonic()]
    longest, after = max((end - at, line) for (at, line), end in zip(heard, ends, strict=True))
    print(f"Longest silence: {longest:.1f} s of {ends[-1] - heard[0][0]:.1f} s, after {after}")
    return 128 - status if status < 0 else status or int(longest > arguments.limit)


if __name__ == "__main__":
    sys.exit(main())

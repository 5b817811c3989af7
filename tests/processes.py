"""Commands that run beside a test."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

STOCHUQ = [sys.executable, "-m", "stochuq"]
BIN = Path(sys.executable).parent


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


@contextmanager
def background(*words, **options):
    """A process in a group of its own, which is gone afterwards."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(list(map(str, words)), start_new_session=True, **streams) as process:
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(30)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def run(*words, **options):
    with background(*words, **options) as process:
        streams = process.communicate(timeout=240)
    return subprocess.CompletedProcess(words, process.returncode, *streams)

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SYSTEM_TEST_SECONDS = 1200
LONG_RUN_SECONDS = 4 * 3600

# A shell's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The tests run side by side, so more threads of linear algebra would only fight over the cores.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

# Many tests start a new Python, which would otherwise compile the whole package each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# The shared cluster is idle for most of the run, and should not use that time to watch itself.
QUIET_CLUSTER = {
    "distributed.worker.multiprocessing-method": "forkserver",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "5s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=600)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(autouse=True)
def _default_scheduler_as_it_was():
    """A test that leaves a closed client as Dask's default would otherwise fail a later one, depending on the order."""
    import dask

    before = dask.config.get("scheduler", None)
    yield
    assert dask.config.get("scheduler", None) == before


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("STOCHUQ_TEST_DATA")
    if not folder:
        pytest.skip("STOCHUQ_TEST_DATA does not name a folder of public data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def two_workers():
    """A cluster that is not the default, so that only tests which ask for it use it."""
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set(QUIET_CLUSTER),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def command(capfd):
    """Run the command in this process, without a cluster, and give its status and both streams."""
    from stochuq.cli import main

    def run(*words):
        extra = (
            [] if words[0] in ("data", "examples", "report", "runs") or "--scheduler" in words else ["--workers", "0"]
        )
        with pytest.raises(SystemExit) as stop:
            main([*map(str, words), *extra], prog_name="stochuq")
        return subprocess.CompletedProcess(words, stop.value.code, *capfd.readouterr())

    return run


def pytest_collection_modifyitems(items):
    """Every test has a time limit: that of pyproject.toml, this longer one, or its own ``timeout`` mark."""
    long_run = os.environ.get("HYPOTHESIS_PROFILE", "seeded") != "seeded"
    for item in items:
        if not item.get_closest_marker("timeout") and (long_run or item.get_closest_marker("system")):
            item.add_marker(pytest.mark.timeout(LONG_RUN_SECONDS if long_run else SYSTEM_TEST_SECONDS))


def pytest_runtest_setup(item):
    if item.get_closest_marker("system") and not os.environ.get("STOCHUQ_TEST_SYSTEM"):
        pytest.skip("needs Slurm, Chromium, root or minutes: set STOCHUQ_TEST_SYSTEM=1, as .ci/run does")

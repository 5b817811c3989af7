"""A cluster that stochuq started replaces its workers or ends its runs, and a run without workers says so."""

import json
import logging
import os
from contextlib import closing, contextmanager

import dask
import pytest

import stochuq as sq
from stochuq.cluster import dashboard, registry, service
from stochuq.cluster.local import local_cluster
from tests.cluster.commands import QUICK, cluster_command, summary_of, write_simulator
from tests.processes import STOCHUQ, background, kill_descendant, line_with, run, until


def worker_ids(client):
    return set(client.run(os.getpid, on_error="ignore").values())


def close_itself(dask_worker):
    dask_worker.loop.add_callback(dask_worker.close, reason="worker-heartbeat-error")


@contextmanager
def on_warning(action):
    """Collects the warnings of the logger "stochuq", and acts on each."""
    texts = []

    class Acting(logging.Handler):
        def emit(self, record):
            texts.append(record.getMessage())
            action()

    handler = Acting(logging.WARNING)
    logging.getLogger("stochuq").addHandler(handler)
    try:
        yield texts
    finally:
        logging.getLogger("stochuq").removeHandler(handler)


def test_a_worker_is_replaced_however_slowly_and_whichever_way_it_ends(own_cluster):
    # LocalCluster gives a worker up if it is absent this long after a death. A busy machine outlasts the usual 15 s.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}), own_cluster(1) as (client, _):
        (first,) = worker_ids(client)
        kill_descendant(first)
        (second,) = until(lambda: worker_ids(client) - {first})
        client.run(close_itself)
        assert until(lambda: worker_ids(client) - {first, second})


def test_runs_end_while_workers_cannot_be_started_and_work_again_when_they_can(
    own_cluster, impatient, command, tmp_path
):
    broken, preload = tmp_path / "broken", tmp_path / "preload.py"
    preload.write_text(f"import os\nif os.path.exists({str(broken)!r}): raise OSError('the disk is full')")
    with dask.config.set({"distributed.worker.preload": [str(preload)]}), own_cluster(1) as (client, file):
        (worker,) = worker_ids(client)
        broken.touch()
        kill_descendant(worker)
        done = command(*QUICK, "--scheduler", file)
        assert done.returncode == 1
        assert "cannot replace them. A worker cannot be started" in done.stderr.splitlines()[-1]
        assert "the disk is full" in done.stderr.splitlines()[-1]
        assert summary_of(client, service.ask(client, "runs")[0]["id"])["state"] == "failed"
        broken.unlink()
        assert until(lambda: worker_ids(client) - {worker})


@pytest.mark.system
def test_a_cluster_whose_first_workers_cannot_start_says_why():
    with (
        dask.config.set({"distributed.worker.preload": ["import os; os._exit(3)"]}),
        pytest.raises(sq.SolveError, match="cannot be started.*ends at once"),
        local_cluster(1, dashboard="0"),
    ):
        pass


def test_a_run_without_workers_says_so_everywhere(own_cluster, impatient, command):
    with own_cluster(0) as (client, file):
        waiting = json.loads(command(*QUICK, "--scheduler", file, "--detach").stdout)["id"]
        summary = until(lambda: (found := summary_of(client, waiting))["notice"] and found)
        assert "no workers" in command("runs", "--scheduler", file).stdout
        assert "no workers" in json.loads(command("runs", "--scheduler", file, "--json").stdout)["runs"][0]["notice"]
        assert "no workers" in dashboard._table([summary])

        def cancel_the_newest():
            service.ask(client, "cancel", run=service.ask(client, "runs")[-1]["id"])

        with on_warning(cancel_the_newest) as texts:
            assert "no workers" in command("runs", "wait", waiting, "--scheduler", file).stderr
            assert "no workers" in command(*QUICK, "--scheduler", file).stderr  # which is no terminal here
            with client.as_current(), pytest.raises(sq.SolveError, match="cancelled"):
                sq.solve(sq.load_problem("cvar"), n_samples=5)
        assert len(texts) == 3


def test_the_lack_of_workers_is_said_within_half_a_minute():
    assert registry.NO_WORKERS_SECONDS + registry._CHECK_MILLISECONDS / 1000 + service.POLL_SECONDS < 30


@pytest.mark.system
def test_a_notebook_says_that_there_are_no_workers(own_cluster, impatient):
    from jupyter_client.manager import start_new_kernel

    with own_cluster(0) as (_, file):
        manager, kernel = start_new_kernel(startup_timeout=240)
        try:
            kernel.execute(f"import stochuq as sq; sq.connect({str(file)!r}); sq.solve(sq.load_problem('schultz'))")
            assert until(lambda: "no workers" in kernel.get_iopub_msg(timeout=240)["content"].get("text", ""))
        finally:
            kernel.stop_channels()
            manager.shutdown_kernel(now=True)


@pytest.mark.system
def test_joined_workers_take_up_a_waiting_run_are_replaced_and_end_with_their_scheduler(command, tmp_path):
    # A client that is closed inside its own with block stays Dask's default scheduler.
    with (
        cluster_command(tmp_path, "--workers", 0) as (scheduler, file),
        closing(sq.connect(file, timeout=120)) as client,
    ):
        waiting = json.loads(command(*QUICK, "--scheduler", file, "--detach").stdout)["id"]
        with background(*STOCHUQ, "cluster", "--join", file, "--workers", 1) as joined:
            line_with("have joined", joined.stderr)
            assert command("runs", "wait", waiting, "--scheduler", file, "--json").stdout == command(*QUICK).stdout
            first = worker_ids(client)
            client.run(close_itself)
            until(lambda: worker_ids(client) - first)
            client.close()
            scheduler.kill()
            assert joined.wait() == 1
            (line,) = joined.stderr.read().splitlines()
            assert line.startswith("Error: The scheduler at tcp://127.0.0.1:")


def test_debug_shows_each_text_of_the_log_once(command, tmp_path):
    words = write_simulator(tmp_path, "logging.getLogger('stochuq').info('strategy %s', 'one')")
    assert command(*words, "--debug").stderr.splitlines().count("strategy one") == 1
    assert "strategy one" not in command(*words).stderr


@pytest.mark.system
def test_debug_shows_the_log_of_the_workers(tmp_path):
    say = "logging.getLogger('stochuq').info"
    words = write_simulator(tmp_path, f"{say}('on a worker'); {say}('everywhere')", top=f"{say}('everywhere')")
    lines = run(*STOCHUQ, *words, "--budget", 200, "--workers", 2, "--debug").stderr.splitlines()
    assert (lines.count("on a worker"), lines.count("everywhere")) == (1, 1)


def test_debug_shows_the_log_of_each_run_on_a_cluster_that_stays_up(command, two_workers):
    words = ["gap", "farmer", "--method", "bagging", "--n-samples", 20, "--n-resamples", 40, "--seed", 1, "--debug"]
    alone = command(*words).stderr.splitlines()
    assert any("L-shaped" in line for line in alone)
    for _ in range(2):
        _, *lines = command(*words, "--scheduler", two_workers.scheduler.address).stderr.splitlines()
        assert sorted(lines) == sorted(alone)
    assert not any(two_workers.run(lambda: logging.getLogger("stochuq").handlers).values())

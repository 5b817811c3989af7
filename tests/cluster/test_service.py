import gc
import json
import os
import shutil
import stat

import pytest
from distributed import Client

import stochuq as sq
from stochuq.cluster import service
from stochuq.cluster.mpi_world import choose_interface
from stochuq.cluster.security import Connection, Credentials
from stochuq.cluster.versions import compare_versions
from stochuq.runtime.folder import versions
from tests.cluster.commands import cluster_command, summary_of, write_model
from tests.processes import kill_descendant, until

GAP = ["gap", "farmer", "--xhat", "reference", "--method", "smoothed-bagging", "--n-samples", 20, "--seed", 1, "--json"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with cluster_command(tmp_path_factory.mktemp("cluster"), "--workers", 2, "--tls") as (_, file):
        yield file
    assert not file.exists()


@pytest.fixture
def on(command, cluster):
    return lambda *words: command(*words, "--scheduler", cluster)


def test_the_connection_file_is_private_and_serves_several_clients(cluster):
    assert stat.S_IMODE(cluster.stat().st_mode) == 0o600
    alone = sq.gap(sq.load_problem("cvar"), n_replications=3, rng=0)
    with sq.connect(cluster) as first, sq.connect(cluster):
        assert sq.gap(sq.load_problem("cvar"), n_replications=3, rng=0) == alone
        assert service.ask(first, "runs")[-1]["state"] == "finished"


def test_a_client_without_the_credentials_is_turned_away(cluster, tmp_path):
    address = Connection.of(cluster).address
    Connection(address, Credentials.new()).write(tmp_path / "other.json")
    for scheduler in (address, address.replace("tls:", "tcp:"), tmp_path / "other.json"):
        with pytest.raises(sq.InputError, match="Cannot connect") as refusal:
            sq.connect(scheduler, timeout=1)
        # The traceback keeps the failed client alive. Collected while half open, it could deadlock the next one.
        assert refusal.value.__cause__
        assert "connecting" not in {thing.status for thing in gc.get_objects() if type(thing) is Client}


@pytest.mark.system
def test_a_detached_run_outlives_its_client_and_a_killed_worker(on, command, cluster):
    run = json.loads(on(*GAP, "--n-resamples", 4000, "--detach").stdout)["id"]
    with sq.connect(cluster) as client:
        until(lambda: summary_of(client, run)["done"] > 100)
        kill_descendant(min(client.run(os.getpid).values()))
    assert json.loads(on("runs", "wait", run, "--json").stdout) == json.loads(
        command(*GAP, "--n-resamples", 4000).stdout
    )
    assert on("runs", "show", run, "--json").stdout == on("runs", "wait", run, "--json").stdout
    assert f"{run}  finished" in on("runs").stdout


@pytest.mark.parametrize(
    "words", [[*GAP, "--n-resamples", 10**6], ["sequential", "knapsack", "--epsilon", 1e-3, "--json"]]
)
def test_a_cancelled_run_leaves_no_work(on, cluster, words):
    run = json.loads(on(*words, "--detach").stdout)["id"]
    with sq.connect(cluster) as client:
        until(lambda: summary_of(client, run)["done"])
        assert on("runs", "cancel", run).returncode == 0
        until(lambda: not any(client.processing().values()) and summary_of(client, run)["state"] == "cancelled")
    assert (on("runs", "wait", run).returncode, on("runs", "show", "nosuch").returncode) == (1, 2)


def test_a_run_that_another_client_waits_for_can_be_cancelled(on, cluster):
    lazy = sq.gap(sq.load_problem("knapsack"), "reference", n_samples=40, n_resamples=10**5, compute=False)
    with sq.connect(cluster) as client:
        run = service.new_id()
        future = service.submit(client, lazy, "attached", run)
        until(lambda: summary_of(client, run)["done"])
        assert on("runs", "cancel", run).returncode == 0
        until(future.cancelled)


def test_an_edited_model_is_never_served_stale(on, tmp_path):
    values = [json.loads(on("solve", write_model(tmp_path, price), "--json").stdout)["value"] for price in (3, 2)]
    assert values == pytest.approx([3.75, 3.5])


def test_a_scenario_that_kills_every_worker_is_named(on, tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, stochuq as sq\n"
        "def g(xhat, xi): return os._exit(1) if xi[0] == 7 else 1\n"
        "problem = sq.Simulator(g, distribution=sq.Finite([1, 7]), reference={})"
    )
    done = on("evaluate", tmp_path / "model.py", "--xhat", "reference", "--method", "mc", "--budget", 8, "--seed", 0)
    assert done.returncode == 1
    assert "of 'mc' died, the last while working on row" in done.stderr
    assert "xi[0]=7" in done.stderr


def test_mismatched_versions_are_reported():
    with pytest.warns(sq.StochuqWarning, match="highspy is .* here and 0.1 on tcp://w"):
        compare_versions({"tcp://w": versions() | {"highspy": "0.1"}})
    with pytest.raises(sq.InputError, match="stochuq is .* missing on tcp://w"):
        compare_versions({"tcp://w": {}})


def test_the_interface_is_loopback_on_one_host_and_never_across_several():
    a, b = (
        ("a", {"lo": "127.0.0.1", "eth0": "10.0.0.1", "eth1": "10.1.0.1"}),
        ("b", {"lo": "127.0.0.1", "eth0": "10.0.0.2"}),
    )
    assert (choose_interface([a, a], None), choose_interface([a, a], "eth1"), choose_interface([a, b], None)) == (
        "lo",
        "eth1",
        "eth0",
    )
    for machines, asked in (([a, b], "lo"), ([a, ("c", a[1])], None)):
        with pytest.raises(sq.InputError, match="--interface"):
            choose_interface(machines, asked)


@pytest.mark.system
def test_the_dashboard_shows_a_live_run_and_its_name_as_text(on, cluster):
    assert shutil.which("chromium"), "Chromium is not installed"
    from playwright.sync_api import sync_playwright

    name = "<script>document.title='run'</script>"
    on("evaluate", "farmer", "--xhat", "reference", "--method", "sm-ais")
    started = on("gap", "farmer", "--xhat", "reference", "--n-replications", 20_000, "--detach", "--name", name)
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--no-first-run"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        page.set_viewport_size({"width": 1300, "height": 680})
        page.goto(started.stderr.split()[1])
        row = page.locator("tr", has_text=name)

        def done():
            return int(row.locator("td").nth(5).inner_text().split()[0].replace(",", ""))

        first = until(lambda: done() if "replication" in row.inner_text() else 0)
        until(lambda: done() > first + 600)
        assert " to " in row.inner_text()
        assert page.title() == "Dask: stochuq"
    on("runs", "cancel", started.stdout.strip())

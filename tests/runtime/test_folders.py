import errno
import json
import os
import signal

import numpy as np
import pytest

import stochuq as sq
from stochuq.runtime import store
from stochuq.runtime.folder import RunFolder
from tests.models import edited
from tests.processes import STOCHUQ, background, until

CVAR, INVENTORY = sq.load_problem("cvar"), sq.load_problem("inventory")
DATA = np.random.default_rng(0).normal(size=30)
CALLS = {
    **{
        method: lambda method=method, **more: sq.gap(CVAR, data=DATA, method=method, n_resamples=100, **more)
        for method in (
            "auto",
            "bootstrap",
            "extended-bootstrap",
            "subsampling",
            "bagging",
            "smoothed-bootstrap",
            "smoothed-bagging",
        )
    },
    **{
        method: lambda method=method, **more: sq.evaluate(CVAR, "reference", method=method, budget=100, **more)
        for method in ("mc", "sobol", "mcmc-is", "sm-ais", "control-variate")
    },
    "mrp": lambda **more: sq.gap(CVAR, n_replications=5, **more),
    "trees": lambda **more: sq.gap(INVENTORY, branching=3, n_replications=3, **more),
    "sequential": lambda **more: sq.sequential(CVAR, epsilon=0.1, **more),
    "coverage": lambda **more: sq.coverage(
        CVAR, "reference", n_samples=9, n_resamples=9, n_trials=6, n_truth_samples=100, **more
    ),
}


def saved(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("batches/*.npz")}


@pytest.mark.parametrize("name", CALLS)
def test_every_method_resumes_and_repeats_only_what_is_missing_or_torn(name, tmp_path):
    whole = CALLS[name](run_dir=tmp_path)
    assert sq.load_result(tmp_path) == whole == CALLS[name](rng=whole.seed)
    before = saved(tmp_path)
    lost, torn = min(before), max(before)
    (tmp_path / "batches" / torn).write_bytes((tmp_path / "batches" / torn).read_bytes()[:-40])
    (tmp_path / "batches" / lost).unlink()
    for damaged in ("result.json", "settings.json"):
        (tmp_path / damaged).write_text("{")
    assert CALLS[name](run_dir=tmp_path) == whole
    after = saved(tmp_path)
    assert {file for file in after if after[file] != before.get(file)} <= {lost, torn}
    assert all(np.load(tmp_path / "batches" / file, allow_pickle=False)["layout"] for file in before)


def test_a_run_resumes_on_another_number_of_workers(tmp_path, two_workers):
    whole = CALLS["sm-ais"](run_dir=tmp_path)
    for path in [tmp_path / "result.json", *sorted(tmp_path.glob("batches/*.npz"))[::2]]:
        path.unlink()
    with two_workers.as_current():
        assert CALLS["sm-ais"](run_dir=tmp_path) == whole


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"rng": 2}, "seed"),
        ({"data": DATA[::-1]}, "data"),
        ({"xhat": {"x": 2}}, "xhat"),
        ({"n_resamples": 11}, "n_resamples"),
        ({"confidence_level": 0.9}, "confidence_level"),
        ({"price": 4}, "model"),
    ],
)
def test_changed_inputs_are_refused(tmp_path, change, name):
    def run(price=3, **options):
        problem = edited(lambda m, xi: m.cost.set_value(m.x + price * m.y))
        return sq.gap(
            problem, **{"xhat": {"x": 1}, "data": DATA, "n_resamples": 10, "rng": 1, **options}, run_dir=tmp_path
        )

    first = run()
    with pytest.raises(sq.InputError, match=f"'{name}'.* changed"):
        run(**change)
    assert run() == first


def test_a_second_process_is_turned_away(tmp_path):
    with RunFolder(tmp_path), pytest.raises(sq.InputError, match="Another process"):
        CALLS["mc"](run_dir=tmp_path)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def filling(descriptor):
        if len(saved(tmp_path)) >= 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(sq.SolveError, match="No space left"):
            CALLS["bagging"](run_dir=tmp_path, rng=0)
    assert (len(saved(tmp_path)), list(tmp_path.rglob("*.tmp"))) == (3, [])
    assert CALLS["bagging"](run_dir=tmp_path) == CALLS["bagging"](rng=0)


def test_workers_must_see_the_folder(tmp_path):
    with pytest.raises(sq.InputError, match="workers share"):
        store.Store(tmp_path / "elsewhere").load("batch")


def test_a_study_resumes_and_refuses_an_edited_helper(command, tmp_path):
    (tmp_path / "sizes.py").write_text("COUNT = 100")
    (tmp_path / "study.py").write_text(
        "import sizes, stochuq as sq\n"
        "options = dict(n_replications=3, n_samples=sizes.COUNT, compute=False)\n"
        "def graph(seed): return [sq.gap(sq.load_problem('cvar'), rng=seed + k, **options) for k in (0, 1)]\n"
        "def report(results): return {f'{k}.json': result for k, result in enumerate(results)}\n"
    )
    words = ["run", tmp_path / "study.py", "--out", tmp_path / "out", "--run-dir", tmp_path / "run"]
    first, before = command(*words), saved(tmp_path / "run")
    assert (command(*words).stdout, saved(tmp_path / "run"), len(before)) == (first.stdout, before, 8)
    assert sq.load_result(tmp_path / "out/0.json").gap != sq.load_result(tmp_path / "out/1.json").gap
    (tmp_path / "sizes.py").write_text("COUNT = 200")
    assert "changed" in command(*words).stderr


@pytest.mark.system
def test_a_run_that_is_killed_again_and_again_gives_the_uninterrupted_answer(command, tmp_path):
    words = [
        "gap",
        "farmer",
        "--xhat",
        "reference",
        "--method",
        "smoothed-bagging",
        "--n-samples",
        20,
        "--n-resamples",
        3000,
        "--json",
    ]
    kept = {}
    for count, number, workers in ((3, signal.SIGKILL, 0), (20, signal.SIGTERM, 0), (40, signal.SIGKILL, 1)):
        enough = max(count, len(kept) + 1)
        with background(*STOCHUQ, *words, "--run-dir", tmp_path, "--workers", workers) as process:
            until(lambda count=enough: len(saved(tmp_path)) >= count)
            os.killpg(process.pid, number)
            assert process.wait() == (143 if number == signal.SIGTERM else -9)
        assert kept.items() < saved(tmp_path).items()
        kept = saved(tmp_path)
    resumed = json.loads(command(*words, "--run-dir", tmp_path).stdout)
    assert kept.items() <= saved(tmp_path).items()
    assert resumed == json.loads(command(*words, "--seed", resumed["seed"]).stdout)

"""The package away from its checkout: from a wheel, from git, and with the oldest dependencies that it allows."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[2]


def run(*words, cwd, status=0):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stderr[-3000:]
    return done


def check_the_readme_example(folder):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert "confidence" in run(folder / "env/bin/python", "-c", example, cwd=folder).stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment with a wheel of the last commit, and each dependency at its declared lower bound."""
    folder = tmp_path_factory.mktemp("installed")
    oldest = [
        line.replace(">=", "==")
        for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    ]
    run(sys.executable, "-m", "venv", "env", cwd=folder)
    run("env/bin/pip", "wheel", "--no-deps", f"git+{ROOT.as_uri()}", cwd=folder)
    run("env/bin/pip", "install", "--no-compile", *folder.glob("stochuq*.whl"), *oldest, cwd=folder)
    return folder


def test_a_wheel_works_with_the_oldest_dependencies(installed):
    check_the_readme_example(installed)
    for line in (
        "gap farmer --n-samples 60 --method smoothed-bagging --n-resamples 100 --workers 1 --run-dir run",
        "evaluate cvar --xhat reference --method sm-ais --budget 200 --workers 0",
        "gap schultz --xhat reference --n-samples 10 --n-replications 3 --workers 0",
        "report run",
    ):
        assert run("env/bin/stochuq", *line.split(), cwd=installed).stdout


def test_a_missing_extra_is_named(installed):
    assert "extra 'mpi'" in run("env/bin/stochuq", "gap", "cvar", "--mpi", cwd=installed, status=2).stderr
    (installed / "module.py").write_text("import mpisppy\ndef scenario_creator(name): ...\n")
    assert "extra 'mpisppy'" in run("env/bin/stochuq", "solve", "module.py", cwd=installed, status=2).stderr


def test_it_installs_from_a_git_url(installed):
    run("env/bin/pip", "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}", cwd=installed)
    check_the_readme_example(installed)

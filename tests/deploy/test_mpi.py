import json
import os

import pytest

from tests.processes import BIN, STOCHUQ, run

MPIEXEC = BIN / "mpiexec.gforker"  # the usual launcher listens on every interface
FAMILIES = {
    "resampling": ["gap", "farmer", "--method", "bagging", "--n-samples", 30, "--n-resamples", 100],
    "smoothing": ["gap", "cvar", "--method", "smoothed-bagging", "--n-samples", 30, "--n-resamples", 100],
    "evaluation": ["evaluate", "cvar", "--xhat", "reference", "--method", "sm-ais", "--budget", 100],
    "replication": ["gap", "inventory", "--branching", 3, "--n-replications", 4],
    "sequential": ["sequential", "cvar", "--epsilon", 0.1],
    "module": ["solve", "mpisppy.tests.examples.apl1p", "--n-samples", 5],
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.system
def test_four_ranks_give_the_answer_of_one_process(command, family, tmp_path):
    words = [*FAMILIES[family], "--seed", 3, "--json"]
    done = run(MPIEXEC, "-n", 4, *STOCHUQ, *words, "--mpi", cwd=tmp_path)
    lines = [
        line for line in done.stderr.splitlines() if not line.startswith("After ")
    ]  # a slow run tells its progress
    assert (done.returncode, len(lines)) == (0, 1), done.stderr
    assert json.loads(done.stdout) == json.loads(command(*words).stdout)


@pytest.mark.parametrize(
    ("ranks", "words", "environment", "fix"),
    [
        (2, [], {}, "at least 3 ranks"),
        (0, [], {"SLURM_STEP_NUM_TASKS": "4"}, "srun --mpi=pmi2"),
        (0, [], {"MPI4PY_LIBMPI": "/absent/libmpi.so"}, "pip install mpich"),
        pytest.param(3, ["--interface", "absent0"], {}, "--interface", marks=pytest.mark.system),
        pytest.param(3, ["--set", "beta=1"], {}, "do not fit", marks=pytest.mark.system),
        pytest.param(3, ["--connect-timeout", 0.3], {}, "--connect-timeout", marks=pytest.mark.system),
    ],
)
def test_a_failure_ends_the_job_and_names_the_fix(ranks, words, environment, fix):
    launcher = [MPIEXEC, "-n", ranks] if ranks else []
    done = run(*launcher, *STOCHUQ, "solve", "schultz", "--mpi", *words, env=os.environ | environment)
    assert done.returncode != 0
    assert (done.stdout, done.stderr.count("Error:")) == ("", 1), done.stderr
    assert fix in done.stderr


@pytest.mark.system
def test_a_bad_model_file_ends_the_job(tmp_path):
    (tmp_path / "model.py").write_text("problem = (")
    done = run(MPIEXEC, "-n", 3, *STOCHUQ, "solve", tmp_path / "model.py", "--mpi")
    assert (done.returncode, "SyntaxError" in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@pytest.mark.system
def test_a_rank_that_never_starts_ends_the_job_in_one_line():
    words = [*STOCHUQ, "solve", "schultz", "--mpi", "--connect-timeout", 5]
    # The third rank is a program that never joins the others.
    done = run(MPIEXEC, "-n", 3, "sh", "-c", '[ "$PMI_RANK" = 2 ] && exec sleep 200; exec "$@"', "sh", *words)
    (line,) = [line for line in done.stderr.splitlines() if "Return code" not in line]  # those are the launcher's
    assert done.returncode != 0
    assert line.startswith("Error: MPI did not start on all 3 ranks within 5 s.")

"""Input past a stated limit is refused before it can use much memory."""

import resource
import subprocess

import pytest

from tests.processes import STOCHUQ

CAP = 2 * 2**30
CASES = {
    "rows": ("gap cvar --data {}/a.csv", "a.csv", b"1\n", 1_100_000),
    "bytes": ("gap cvar --data {}/a.csv", "a.csv", b"1.0000000000000000000000000\n", 10_000_000),
    "smps": ("solve {}", "a.cor", b"* a comment, thirty-two bytes. \n", 2_000_000),
    "tree": ("gap inventory --branching 100000,100000", None, b"", 0),
    "resamples": ("gap cvar --n-samples 40 --method bootstrap --n-resamples 1000000000", None, b"", 0),
}


@pytest.mark.system
@pytest.mark.parametrize("case", CASES)
def test_it_is_refused_under_a_memory_cap(case, tmp_path):
    line, name, text, count = CASES[case]
    if name:
        (tmp_path / name).write_bytes(text * count)
    for ending in ("tim", "sto") if case == "smps" else ():
        (tmp_path / f"a.{ending}").touch()
    done = subprocess.run(
        [*STOCHUQ, *(word.format(tmp_path) for word in line.split()), "--workers", "0"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    assert done.returncode == 2, done.stderr
    assert any(word in done.stderr for word in ("limit", "1,000,000")), done.stderr

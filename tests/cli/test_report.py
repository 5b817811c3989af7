import dataclasses
import re
import sys
from ast import literal_eval
from functools import partial
from html import escape
from pathlib import Path

import pytest

import stochuq as sq

STORED = Path(__file__).parents[1] / "format1"


@pytest.mark.parametrize("kind", ["solve", "gap", "evaluate", "sequential", "coverage"])
def test_each_kind_of_result_gives_a_page_that_needs_no_other_file(command, kind, tmp_path):
    assert command("report", STORED / f"{kind}.json", "--out", tmp_path / "page.html").returncode == 0
    text = (tmp_path / "page.html").read_text()
    assert escape(repr(sq.load_result(STORED / f"{kind}.json")).splitlines()[-1]) in text
    assert re.findall(r'(?:src|href)="(.{10})', text) == ["data:image"]


def test_a_run_folder_gives_the_command_with_its_seed(command, tmp_path, monkeypatch):
    words = ["gap", "cvar", "--n-samples", "30", "--n-resamples", "50", "--run-dir", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["stochuq", *words])
    command(*words)
    text = Path(command("report", tmp_path).stdout.strip()).read_text()
    assert f"stochuq {' '.join(words)} --seed {sq.load_result(tmp_path).seed}" in text
    assert "highspy" in text


def test_text_stays_text(command, tmp_path):
    odd = "<script>$x$</script>"
    result = dataclasses.replace(
        sq.load_result(STORED / "gap.json"), xhat={odd: 1}, warnings=(odd,), options={odd: odd}
    )
    sq.save_result(result, tmp_path / "a.json")
    command("report", tmp_path / "a.json")
    text = (tmp_path / "a.html").read_text()
    assert ("<script" in text, escape(odd) in text) == (False, True)


def test_what_holds_no_result_is_refused_and_a_result_is_never_overwritten(command, tmp_path):
    assert "not a run folder" in command("report", tmp_path).stderr
    sq.save_result(sq.load_result(STORED / "gap.json"), tmp_path / "a.json")
    assert command("report", tmp_path / "a.json", "--out", tmp_path / "a.json").returncode == 2
    assert sq.load_result(tmp_path / "a.json").kind == "gap"


def test_the_settings_of_a_series_repeat_its_result(command, tmp_path):
    ask = partial(sq.gap, sq.load_problem("newsvendor"), {"order": 180}, data=range(170, 230))
    result = ask(block_length=3, n_resamples=40, confidence_level=0.8, rng=0)
    sq.save_result(result, tmp_path / "a.json")
    command("report", tmp_path / "a.json")
    listed = dict(re.findall(r"(\w+): ([\w.-]+)", (tmp_path / "a.html").read_text().split("<pre>")[-1]))
    method, seed = listed.pop("method"), int(listed.pop("seed"))
    assert ask(method=method, rng=seed, **{name: literal_eval(text) for name, text in listed.items()}).gap == result.gap

"""Tables in the public functions and commands: the report, weights, standard input and ``stochuq data``."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import stochuq as sq
from tests.io.tables.reading import read

CASES = Path(__file__).parents[1] / "io" / "tables" / "cases"
MODEL, WEIGHTED = CASES / "model.py", CASES / "probability.csv"
TABLE = pd.read_csv(WEIGHTED)
# Ordering 10 earns 30 in every scenario, and is best. Ordering 20 earns 0.7 × 10 + 0.3 × 60.
BEST, TWENTY = 30, 25


@pytest.fixture(scope="module")
def problem():
    return sq.load_problem(MODEL)


def test_the_result_says_what_was_read(problem, command, tmp_path):
    result = sq.solve(problem, data=CASES / "total_then_count.csv", rng=0)
    data = result.to_dict()["data"]
    assert (data["rows"], data["columns"], [entry["line"] for entry in data["left_out"]]) == (5, ["demand"], [7, 8])
    assert sq.SolveResult.from_json(result.to_json()).data == result.data
    assert "Left out line 8" in repr(result)
    (tmp_path / "d.csv").write_text("<script>\ndemand\n1\n2\n")
    command("solve", MODEL, "--data", tmp_path / "d.csv", "--out", tmp_path / "r.json")
    command("report", tmp_path / "r.json")
    page = (tmp_path / "r.html").read_text()
    assert "<td>&lt;script&gt;</td>" in page
    assert "<script>" not in page


def test_standard_input_with_a_run_folder(command, monkeypatch, tmp_path):
    def run(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return command("solve", MODEL, "--data", "-", "--run-dir", tmp_path / "run", "--json")

    first, again = (run((CASES / "d.csv.gz").read_bytes()) for _ in range(2))
    assert json.loads(first.stdout) == json.loads(again.stdout)
    assert json.loads(first.stdout)["value"] == pytest.approx(60)
    assert "'data' changed" in run(b"demand\n1\n2\n").stderr


def test_the_command_data(command):
    shown = json.loads(command("data", WEIGHTED, MODEL, "--json").stdout)
    assert shown["inputs"] == [
        {"name": "demand", "shape": [], "missing": 0, "min": 10, "mean": pytest.approx(19), "max": 100}
    ]
    text = command("data", CASES / "wind.srw").stdout
    assert text.splitlines()[-1].split() == ["Speed", "3.7", "4.725", "5.7", "0"]
    assert command("data", CASES / "short_row.csv", MODEL).returncode == 2


@pytest.mark.parametrize(
    "given", [{"data": WEIGHTED}, {"data": TABLE.assign(probability=1, n=[14, 2, 2, 1, 1]), "probabilities": "n"}]
)
def test_a_table_with_weights_is_the_distribution(problem, given):
    assert sq.solve(problem, **given).value == pytest.approx(BEST)
    result = sq.gap(problem, {"order": 20}, **given)
    assert (result.method, result.gap.low, result.gap.high) == ("exact", *[pytest.approx(BEST - TWENTY)] * 2)
    assert len(result.warnings) == ("probabilities" not in given)
    assert sq.evaluate(problem, {"order": 20}, **given).candidate_value.estimate == pytest.approx(TWENTY)
    assert sq.sequential(problem, epsilon=2, rng=0, **given).xhat == {"order": pytest.approx(10)}


def test_a_method_that_resamples_is_given_draws_by_the_weights(problem):
    result = sq.gap(problem, {"order": 20}, data=WEIGHTED, method="bootstrap", n_resamples=50, rng=0)
    assert result.gap.low < BEST - TWENTY < result.gap.high < 8
    assert any("1,000 drawn" in text for text in result.warnings)
    options = {"method": "bootstrap", "n_resamples": 50, "rng": 0}
    even = sq.gap(problem, {"order": 20}, data=TABLE.assign(probability=0.2), **options)
    assert even.gap == sq.gap(problem, {"order": 20}, data=WEIGHTED, probabilities="none", **options).gap


def test_a_run_folder_knows_the_weights(problem, tmp_path):
    sq.solve(problem, data=TABLE, run_dir=tmp_path)
    with pytest.raises(sq.InputError, match="'probabilities'.* changed"):
        sq.solve(problem, data=TABLE.assign(probability=0.2), run_dir=tmp_path)


def test_a_long_weighted_table_is_solved_whole(problem):
    demand = np.arange(12_000) % 100
    table = {"demand": demand, "prob": np.where(demand < 50, 1 / 6000, 0)}
    assert sq.solve(problem, data=table).value == pytest.approx(5 * np.minimum(np.arange(50), 30).mean() - 60)


def test_the_rows_may_be_the_paths_of_a_tree():
    def build(xi):
        m = pyo.ConcreteModel()
        m.first, m.second, m.last = (pyo.Var(bounds=(0, None)) for _ in range(3))
        m.early = pyo.Constraint(expr=m.first + m.second >= xi["a"])
        m.late = pyo.Constraint(expr=m.last >= xi["b"])
        m.cost = pyo.Objective(expr=m.first + 2 * m.second + m.last)
        return m

    staged = sq.MultistageProblem(build, ["first", "second"], columns=["a", "b"], process=[sq.Finite([0])] * 2)
    paths = {"a": [1, 1, 5], "b": [10, 20, 30], "probability": [0.5, 0.25, 0.25]}
    assert sq.solve(staged, data=paths).value == pytest.approx(1 + 0.25 * 2 * 4 + 17.5)


@pytest.mark.parametrize(
    ("title", "cells", "weights", "warns"),
    [
        ("Wahrscheinlichkeit", ["0,5", "0,25", "0,25"], [0.5, 0.25, 0.25], False),
        ("p", ["0.333", "0.333", "0.333"], [1 / 3] * 3, False),
        ("prob", ["50%", "25%", "1/4"], [0.5, 0.25, 0.25], False),
        ("probability", [50, 25, 25], None, True),
        ("probability of rain", [0.5, 0.9, 0.2], None, True),
        ("weight", [7, 2, 1], None, True),
        ("share", [0.5, 0.3, 0.2], None, True),
        ("p", [5, 9, 2], None, False),
        ("rain", [0.5, 0.1, 0.2], None, False),
    ],
)
def test_columns_that_look_like_weights(title, cells, weights, warns):
    reading = read(f"demand;{title}\n" + "".join(f"{d};{cell}\n" for d, cell in zip([3, 9, 4], cells, strict=True)))
    assert (reading.weights if weights is None else reading.weights.tolist()) == (weights and pytest.approx(weights))
    assert bool(reading.warnings) == warns


def test_weights_of_long_tables_and_of_dropped_rows():
    table = {"case": [*"aabbcc"], "load": [1, 2, 3, None, 5, 6], "probability": [0.2, 0.2, 0.2, 0.2, 0.6, 0.6]}
    reading = read(table, {"load": 2}, scenario_column="case", missing="drop")
    assert reading.weights == pytest.approx([0.25, 0.75])
    assert "0.2 of the probability" in reading.warnings[0]


@pytest.mark.parametrize(
    ("weights", "message"), [([1, -1], "zero or more"), ([1, None], "zero or more"), ([0, 0], "all zero")]
)
def test_unfit_weights_are_refused(weights, message):
    with pytest.raises(sq.InputError, match=message):
        read({"demand": [1, 2], "w": weights}, probabilities="w")


def test_a_procedure_that_draws_takes_no_observations(problem):
    with pytest.raises(sq.InputError, match="--probabilities.* use gap"):
        sq.sequential(problem, data=[1, 2, 3])
    with pytest.raises(sq.InputError, match="not used without data"):
        sq.gap(problem, {"order": 20}, missing="drop")

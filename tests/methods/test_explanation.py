"""What ``gap`` says of its causes, against a newsvendor that can be worked out by hand."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import stochuq as sq
from stochuq.methods.explanation.rows_needed import Evidence, rows_needed
from stochuq.results.base import GapInterval
from stochuq.results.page import page


def build(xi):
    m = pyo.ConcreteModel()
    m.order, m.licence = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1, 2))
    m.sold = pyo.Var(bounds=(0, xi["demand"]))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order - m.licence, sense=pyo.maximize)
    return m


def profit(order, demand):
    return 5 * np.minimum(order, demand) - 2 * order - 1


SHOP = sq.Problem(build, ["order", "licence"], columns=["demand"])
DEMAND = np.random.default_rng(0).uniform(50, 150, 61)
BEST = np.sort(DEMAND)[36]  # the first at which three fifths of the demands are met
DAYS = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(DEMAND)), "demand": DEMAND})


def assessed(order, data=DAYS, **options):
    return sq.gap(SHOP, {"order": order, "licence": 1}, data=data, n_resamples=200, rng=0, **options)


def test_the_variables_and_the_dates_that_carry_the_gap_are_named():
    result = assessed(140, tolerance=1)
    (variable,), worst = result.explanation.variables, result.explanation.scenarios[0]
    assert (variable.name, variable.candidate, variable.optimum) == ("order", 140, pytest.approx(BEST))
    assert variable.low < BEST < variable.high < 140

    losses = profit(BEST, DEMAND) - profit(140, DEMAND)
    assert worst.loss == pytest.approx(losses.max())
    assert losses[DAYS.date == worst.label[:10]].item() == pytest.approx(losses.max())
    assert worst.share == pytest.approx(losses.max() / losses[losses > 0].sum())
    assert np.mean(result.explanation.losses) == pytest.approx(result.gap.estimate, rel=1e-3)
    assert result.explanation.rows.verdict == "never"

    assert f"{result.gap.upper_bound / result.candidate_value.estimate:.1%}" in str(result)
    assert worst.label in page(result, "", {})
    assert sq.GapResult.from_json(result.to_json()).explanation == result.explanation


def test_a_weighted_table_is_explained_by_its_probabilities():
    table = {"demand": [10, 20, 30], "p": [0.05, 0.25, 0.7]}
    found = sq.gap(SHOP, {"order": 10, "licence": 1}, data=table, probabilities="p").explanation
    assert [one.loss for one in found.scenarios] == pytest.approx([60, 10])
    assert [one.share for one in found.scenarios] == pytest.approx([42 / 44.5, 2.5 / 44.5])
    assert (found.variables[0].optimum, found.losing_share) == pytest.approx((30, 0.95))


@pytest.mark.system
def test_the_advised_rows_are_within_a_factor_of_two_of_those_needed():
    """One table's bound varies by a factor of two, and its advice with it, so medians are compared."""
    rng, needed = np.random.default_rng(1), 400
    tolerance = np.median([assessed(110, table).gap.upper_bound for table in rng.uniform(50, 150, (9, needed))])
    advice = [assessed(110, table, tolerance=tolerance).explanation.rows for table in rng.uniform(50, 150, (9, 60))]
    assert needed / 2 <= np.median([one.n_samples or np.inf for one in advice]) <= 2 * needed


def test_pure_sampling_error_needs_four_times_the_rows_for_half_the_margin():
    tied = Evidence(GapInterval(0, 0, 5, 4), 100, 0.0, 2.0, is_choice=True)
    assert rows_needed(tied, 2, 0.95).n_samples == 400


def test_the_decision_is_blamed_only_where_chance_cannot_explain_its_gap():
    seen = Evidence(GapInterval(10, 6, 14, 13.3), 100, 0.0, 2.0)
    verdicts = [rows_needed(seen, tolerance, 0.95).verdict for tolerance in (5, 6.5, 9, 14)]
    assert verdicts == ["never", "unlikely", "more-rows", "met"]


def test_a_run_that_is_not_certified_gives_no_advice():
    result = sq.gap(SHOP, sq.solve(SHOP, data=DAYS), data=DAYS, tolerance=100, n_resamples=200, rng=0)
    assert (result.certified, result.explanation.rows.verdict) == (False, "unknown")


def test_a_value_that_may_be_zero_gets_no_share():
    result = sq.gap(SHOP, {"order": 240, "licence": 1}, data=DEMAND - 8, n_resamples=200, rng=0)
    assert result.candidate_value.low < 0 < result.candidate_value.high
    assert "expected objective" not in str(result)


@pytest.mark.parametrize(("options", "message"), [({"method": "mrp", "tolerance": 1}, "mrp"), ({"tolerance": 0}, "0")])
def test_a_tolerance_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(sq.InputError, match=f"tolerance.*{message}"):
        sq.gap(sq.load_problem("newsvendor"), "reference", **options)


def test_stress_may_use_the_inputs_names_when_the_data_has_others():
    renamed = DAYS.rename(columns={"demand": "sales"})
    assert assessed(110, renamed, columns="sales", stress={"demand": [0]}).gap == assessed(110, stress=[0]).gap

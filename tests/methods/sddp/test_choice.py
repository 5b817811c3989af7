"""Where sddp does not hold it is refused, and auto says why it took another method."""

import pyomo.environ as pyo
import pytest
from scipy import stats

import stochuq as sq
from tests.methods.sddp.stagewise import stock_problem

ORDERED = {"order[0]": 8.0}


def whole_orders(m, xi):
    m.order[1].domain = pyo.Integers


def price_from_the_past(m, xi):
    m.goal.expr += xi[0] * m.short[2]


def matrix_from_the_past(m, xi):
    m.extra = pyo.Constraint(expr=xi[0] * m.stock[2] <= 1000)


def product_of_stages(m, xi):
    m.demand[2] = xi[0] * xi[1] / 10


def hidden_from_the_trace(m, xi):
    m.demand[2] = xi[1] if xi[0] > 9 else 0


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (stock_problem(3, edit=whole_orders), r"'order\[1\]' is an integer variable of stage 2"),
        (stock_problem(3, edit=price_from_the_past), r"short\[2\].* depends on an input of stage 2"),
        (stock_problem(3, edit=matrix_from_the_past), "extra.* depends on an input of stage 2"),
        (stock_problem(3, edit=product_of_stages), "combines the inputs of several stages"),
        (stock_problem(3, edit=hidden_from_the_trace), "could not be traced"),
        (stock_problem(3, lambda rng, history, size: rng.random(size)), "function of the history"),
        (stock_problem(3, sq.Finite([[1, 2], [3, 4]])), "given tree"),
    ],
)
def test_a_problem_for_which_cuts_do_not_hold_is_refused(problem, cause):
    with pytest.raises(sq.InputError, match=f"would not hold, because .*{cause}"):
        sq.gap(problem, ORDERED, method="sddp", rng=0)


def test_auto_falls_back_on_trees_and_says_why():
    found = sq.solve(stock_problem(3, edit=product_of_stages), rng=0)
    assert found.method == "saa"
    assert "combines the inputs" in found.why_method
    assert "branching" in sq.solve(stock_problem(3), branching=2, rng=0).why_method


def test_a_tree_that_is_too_large_names_what_rules_out_sddp():
    with pytest.raises(sq.InputError, match=r"past the limit.*integer variable of stage 2"):
        sq.gap(stock_problem(20, edit=whole_orders), ORDERED, rng=0)


def no_shortage(m, xi):
    for short in m.short.values():
        short.setub(0)


def test_feasibility_cuts_make_the_first_stage_ready_for_the_worst():
    """Demand may be 15 three times, and at most 12 can be ordered at a time after a first order without limit."""

    def edit(m, xi):
        no_shortage(m, xi)
        m.order[0].setub(None)

    problem = stock_problem(4, [sq.Finite([5.0, 15.0])] * 3, edit)
    assert sq.solve(problem, method="sddp", n_samples=8, rng=0).xhat == {"order[0]": pytest.approx(21)}
    with pytest.raises(sq.InputError, match=r"candidate is infeasible.*'balance\[\d\]' cannot be met"):
        sq.evaluate(problem, {"order[0]": 20.0}, method="sddp", rng=0)


def test_a_stage_that_can_never_be_met_is_named():
    with pytest.raises(sq.SolveError, match=r"infeasible.*'balance\[1\]' cannot be met in stage 2"):
        sq.solve(stock_problem(3, [stats.uniform(0, 13)] * 2, no_shortage), rng=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.gap(sq.load_problem("newsvendor"), "reference", method="sddp"), "three stages or more"),
        (lambda: sq.gap(stock_problem(3), ORDERED, method="sddp", separate_bounds=True), "separate_bounds"),
        (lambda: sq.gap(stock_problem(3), ORDERED, track="stok"), "no variable of the model.*stock"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sq.InputError, match=message):
        call()

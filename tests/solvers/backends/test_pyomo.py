"""Other solvers, and models that are not linear."""

import dataclasses
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import stochuq as sq
from stochuq.compiler.compile import compile_problem
from stochuq.problem.sample import Sample
from stochuq.solvers.backends.pyomo import backend
from stochuq.solvers.settings import Settings
from tests.models import edited

DEMANDS = np.array([3.0, 8.0, 1.0, 5.0, 6.0, 2.0])
GLPK = pytest.param("glpk", marks=pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed"))


def figures(result):
    quantities = [result.gap, result.optimal_value, result.candidate_value, *(result.slacks or {}).values()]
    return [value for quantity in quantities for value in dataclasses.astuple(quantity)]


@pytest.mark.parametrize("solver", ["scip_direct", GLPK])
@pytest.mark.parametrize("name", ["newsvendor", "cvar", "farmer", "knapsack", "schultz", "portfolio", "inventory"])
def test_a_second_solver_gives_the_same_intervals(name, solver):
    options = (
        {"branching": 2, "n_replications": 2}
        if name == "inventory"
        else {"method": "bagging", "n_samples": 6, "n_resamples": 5}
    )
    ours, theirs = (sq.gap(sq.load_problem(name), "reference", solver=s, rng=0, **options) for s in (None, solver))
    assert figures(theirs) == pytest.approx(figures(ours), rel=1e-5, abs=1e-6)
    assert theirs.warnings == ours.warnings


def test_smps_runs_on_a_second_solver(public_data):
    for name in ("lands-3stage", "assets-small"):
        problem = sq.load_problem(public_data / "smps" / name)
        assert sq.solve(problem, solver="scip_direct").value == pytest.approx(sq.solve(problem).value)


def test_a_convex_quadratic_runs_on_highs():
    problem = edited(lambda m, xi: m.cost.set_value((m.x - xi[0]) ** 2))
    result = sq.gap(problem, {"x": 1}, data=DEMANDS, method="bootstrap", n_resamples=5, rng=0)
    assert (result.gap.estimate, result.optimal_value.estimate) == pytest.approx(
        ((DEMANDS.mean() - 1) ** 2, DEMANDS.var())
    )
    assert not any("prove" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m, xi: m.cost.set_value(m.x * m.y), "'cost' is not linear, and not convex.*--solver"),
        (lambda m, xi: m.cost.set_value((1 - 2 * (xi[0] == 5)) * m.x**2), "not convex"),
        (lambda m, xi: (m.cost.set_value(m.x**2), setattr(m.y, "domain", pyo.Integers)), "'y' is an integer"),
    ],
)
def test_other_quadratics_are_refused_by_highs(edit, message):
    with pytest.raises(sq.InputError, match=message):
        sq.solve(edited(edit), data=DEMANDS)


def curved(m, xi):
    m.cost.set_value(pyo.exp(m.x / 4) + 3 * m.y)
    m.cap = pyo.Constraint(expr=m.x**2 <= 81)


def test_a_nonlinear_model_runs_on_a_global_solver():
    truth = optimize.minimize_scalar(lambda x: np.exp(x / 4) + 3 * np.maximum(DEMANDS - x, 0).mean(), bounds=(0, 9))
    result = sq.solve(edited(curved), data=DEMANDS, solver="scip_direct")
    assert (result.value, result.warnings) == (pytest.approx(truth.fun, rel=1e-5), ())
    with pytest.raises(sq.InputError, match="breaks the constraint 'cap'"):
        sq.gap(edited(curved), {"x": 10}, data=DEMANDS, solver="scip_direct")


def test_a_solver_that_proves_no_bound_gives_a_warning(monkeypatch):
    run = backend.run

    def local_run(*arguments, **named):
        return run(*arguments, **named)._replace(condition="locallyOptimal", slack=None)

    monkeypatch.setattr(backend, "run", local_run)
    with pytest.warns(sq.StochuqWarning, match="not certified"):
        sq.gap(edited(curved), {"x": 2}, data=DEMANDS, method="bagging", n_resamples=3, solver="scip_direct")


def test_an_infeasible_candidate_names_the_row():
    with pytest.raises(sq.InputError, match="infeasible for row 2"):
        sq.gap(edited(lambda m, xi: m.y.setub(2)), {"x": 5}, data=DEMANDS, solver="scip_direct")


def test_solvers_and_their_options_are_checked_before_any_work():
    problem = sq.load_problem("cvar")
    with pytest.raises(sq.InputError, match="cannot find the solver 'nosuch'"):
        sq.gap(problem, solver="nosuch", compute=False)
    with pytest.raises(sq.InputError, match="no option 'presolv'"):
        sq.gap(problem, solver_options={"presolv": "on"}, compute=False)
    with pytest.raises(sq.SolveError, match="Iteration limit"):
        sq.solve(problem, n_samples=50, solver_options={"simplex_iteration_limit": 1})


def test_a_quadratic_in_large_units_has_the_true_optimum():
    def edit(m, xi):
        m.x.setub(None)
        m.cost.set_value(0.05 * m.x + 1e-6 * m.y**2)

    demands = 2e5 * DEMANDS
    truth = optimize.minimize_scalar(
        lambda x: 0.05 * x + 1e-6 * np.mean(np.maximum(demands - x, 0) ** 2), bounds=(0, 2e6)
    )
    assert sq.solve(edited(edit), data=demands).bound == pytest.approx(truth.fun, rel=1e-7)


@pytest.mark.parametrize("solver", ["scip_direct", GLPK])
def test_tiny_costs_are_not_taken_for_zero(solver):
    problem = edited(lambda m, xi: m.cost.set_value(1e-9 * (m.x + 3 * m.y)))
    best = min(x + 3 * np.maximum(DEMANDS - x, 0).mean() for x in DEMANDS)
    assert 1e9 * sq.solve(problem, data=DEMANDS, solver=solver).value == pytest.approx(best)


@pytest.mark.parametrize("solver", ["highs", GLPK])
@pytest.mark.parametrize("penalty", [1e6, 1e12])
def test_glpk_is_not_certified_beside_a_penalty_that_hides_the_other_costs(solver, penalty):
    problem = edited(lambda m, xi: m.cost.set_value(m.x + penalty * m.y), distribution=sq.Finite(DEMANDS))
    found = sq.gap(problem, {"x": 9}, method="exact", solver=solver)
    is_doubtful = solver == "glpk" and penalty > 1e9
    assert any("Lower the largest penalty" in text for text in found.warnings) == is_doubtful
    assert found.certified != is_doubtful


def test_a_special_ordered_set_is_not_taken_for_convex():
    def edit(m, xi):
        m.z = pyo.Var(range(2), bounds=(0, 1))
        m.one = pyo.SOSConstraint(var=m.z, sos=1)
        m.cost.set_value(m.x + 3 * m.y - m.z[0] - m.z[1])

    problem = edited(edit)
    model = compile_problem(problem, Sample(DEMANDS[:, None], ("demand",)), Settings(solver="scip_direct"))
    assert not model.backend.convex


@pytest.mark.parametrize("options", [{"time_limit": 1.0}, {"solve_relaxation": True}])
def test_options_that_would_falsify_a_bound_are_refused(options):
    with pytest.raises(sq.InputError, match="cannot pass"):
        sq.solve(sq.load_problem("cvar"), n_samples=5, solver_options=options)


@pytest.mark.parametrize("solver", ["highs", "scip_direct", "appsi_highs"])
def test_a_solve_that_stops_within_a_tolerance_still_brackets_the_optimum(solver):
    problem = sq.load_problem("knapsack")
    sample = Sample(problem.distribution.sample(np.random.default_rng(0), 8), problem.columns, "rows")
    model = compile_problem(problem, sample, Settings.of(solver=solver))
    saa = model.solver().resume(model.scenarios(sample), None)
    best = saa.optimum(what="it")
    tolerance = 0.2 * abs(best.value)
    rough = saa.optimum(what="it", start=0 * best.x, tolerance=tolerance)
    assert rough.bound - 1e-6 <= best.value <= rough.value + 1e-6 <= rough.bound + tolerance + 2e-6

"""A trace gives the matrices of a real build, or else the result says which line ruled it out."""

import copy
import inspect
import math
from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stochuq as sq
from stochuq.compiler.building import build_row
from stochuq.compiler.comparing import same_program
from stochuq.compiler.limits import with_open_limits
from stochuq.problem.sample import Sample
from stochuq.solvers.matrices import ScenarioProgram
from tests.models import compiled, edited

pytestmark = pytest.mark.filterwarnings("ignore::stochuq.StochuqWarning")

# No row that is built to check a trace holds the value 37, so only watching can find what happens there.
DEMANDS = np.arange(1.0, 81.0)
TARIFF = pd.Series({37.0: 9.0})


def with_need(need):
    return edited(lambda m, xi: m.cover.set_value(m.x + m.y >= need(m, xi[0])))


def needs(problem, demands=DEMANDS):
    model, scenarios = compiled(problem, demands)
    return model, model.solver().costs(np.zeros(1), scenarios)[:, 1] / 3


def held(m, value, **options):
    m.add_component(name := f"p{len(list(m.component_objects()))}", pyo.Param(initialize=value, **options))
    return m.component(name)


def attempt(action, otherwise):
    try:
        return action()
    except Exception:
        return otherwise


@cache
def slow_table():
    return [1.0, 2.0]


USES_OF_A_VALUE = [
    lambda m, d: 9 if d == 37 else d,
    lambda m, d: min(d, 100),
    lambda m, d: int(d),
    lambda m, d: round(d),
    lambda m, d: d // 1,
    lambda m, d: d % 100,
    lambda m, d: np.maximum(d, 0),
    lambda m, d: np.exp(d / 100),
    lambda m, d: math.floor(d),
    lambda m, d: 9 if pyo.value(held(m, d, mutable=True)) == 37 else d,
    lambda m, d: 9 if held(m, d) == 37 else d,
    lambda m, d: 9 if held(m, d) in pyo.RangeSet(37, 37) else d,
    lambda m, d: d if (d > 0) & (d + 0 <= 36) | (d >= 38) else 9,
    lambda m, d: 9 if (d == 37) is True else d,
    lambda m, d: 9 if isinstance(d, float) and d == 37 else d,
    lambda m, d: 9 if np.isscalar(d) and d == 37 else d,
    lambda m, d: 9 if hasattr(d, "is_integer") and d == 37 else d,
    lambda m, d: 9 if repr(d) == "37.0" else d,
    lambda m, d: 9 if f"{d + 1}" == "38.0" else d,
    lambda m, d: 9 if d in TARIFF.index else d,
    lambda m, d: attempt(lambda: {37: 9}[d], d),
    lambda m, d: attempt(lambda: [9][round(abs(d - 37))], d),
]


@pytest.mark.parametrize("need", USES_OF_A_VALUE)
def test_a_use_of_a_value_is_seen_at_its_line(need):
    model, found = needs(with_need(need))
    assert found == pytest.approx([pyo.value(need(pyo.ConcreteModel(), d)) for d in DEMANDS.tolist()])
    assert f"(test_tracing.py, line {need.__code__.co_firstlineno})" in model.obstacle.warning()


@pytest.mark.parametrize(
    ("need", "deed"),
    [
        (lambda m, d: max(d, 3), "compares"),
        (lambda m, d: d or 3, "compares"),
        (lambda m, d: int(d + 1), "needs a plain number"),
        (lambda m, d: round(d), "needs a plain number"),
        (lambda m, d: {1: 2}.get(d, 3), "looks up"),
        (lambda m, d: len(f"{d}"), "prints or formats"),
        (lambda m, d: m.y.setub(d + 99) or m.y.ub, "part of Pyomo"),
    ],
)
def test_the_warning_says_what_build_does(need, deed):
    assert deed in needs(with_need(need), [1.0, 2.0])[0].obstacle.warning()


@pytest.mark.parametrize(
    "need",
    [
        lambda m, d: pyo.value(2 * held(m, d)),
        lambda m, d: held(m, held(m, d + 1, mutable=True) / 2),
        lambda m, d: held(m, d, within=pyo.PositiveIntegers),
        lambda m, d: held(m, d, validate=lambda m, v: 0 < v < 100 or v == -1),
        lambda m, d: pyo.Expr_if(d == 37, 9, d),
        lambda m, d: held(m, pyo.Expr_if(held(m, d) > 37, 9, d)),
        lambda m, d: 2 * pyo.Expr_if(held(m, d, mutable=True) > 37, pyo.Expr_if(d <= 50, 1, 2), d),
        lambda m, d: copy.deepcopy([d])[0],
        lambda m, d: slow_table()[1] * d,
        lambda m, d: attempt(lambda: int("many"), 2) * d,
        lambda m, d: d * sum(k for k in range(3)),
    ],
)
def test_ordinary_code_is_traced(need):
    slow_table.cache_clear()
    model, found = needs(with_need(need))
    assert found == pytest.approx([pyo.value(need(pyo.ConcreteModel(), d)) for d in DEMANDS.tolist()])
    assert model.trace
    assert model.obstacle is None


@pytest.mark.parametrize(
    ("options", "bad"),
    [
        ({"within": pyo.NonNegativeIntegers}, 37.5),
        ({"within": pyo.NonNegativeIntegers, "mutable": True}, 37.5),
        ({"validate": lambda m, v: not 37.2 < v < 37.8}, 37.5),
        ({"validate": lambda m, v: v <= 37 or v >= 38, "mutable": True}, 37.5),
    ],
)
def test_a_later_row_that_a_param_refuses_is_named(options, bad):
    demands = np.where(DEMANDS == 37, bad, DEMANDS)
    with pytest.raises(sq.InputError, match=r"row 37 .*demand=37.5.*Invalid parameter value"):
        sq.solve(with_need(lambda m, d: held(m, d, **options)), data=demands)


def test_a_row_that_only_a_real_build_can_take_is_built_and_said_to_be():
    def edit(m, xi):
        with np.errstate(divide="ignore"):
            m.y.setub((1e4 / abs(xi[:1] - 37))[0])  # NumPy's quotient is infinite, which is no bound

    result = sq.solve(edited(edit), data=DEMANDS)
    assert any("not traced" in text and "row 37" in text for text in result.warnings)


def guarded(m, d, guard=37):
    p = held(m, d, mutable=True)
    return pyo.Expr_if(p == guard, 9, 20 + 1 / (p - 37))


def test_a_guarded_formula_stays_traced_for_a_later_row_that_needs_the_guard():
    model, _ = needs(with_need(guarded), [1.0, 2.0])
    scenarios = model.scenarios(Sample(np.array([[36.0], [37.0], [38.0]]), ("demand",)))
    assert scenarios.blocks[0].template is model.trace.template
    assert model.solver().costs(np.zeros(1), scenarios)[:, 1] / 3 == pytest.approx([19, 9, 21])


@pytest.mark.parametrize(
    "need",
    [lambda m, d: guarded(m, d, guard=36), lambda m, d: pyo.Expr_if(1 / (held(m, d, mutable=True) - 37) > 0, 1, 2)],
)
def test_a_choice_does_not_hide_an_undefined_formula_that_it_uses(need):
    model, _ = needs(with_need(need), [1.0, 2.0])
    with pytest.raises(sq.InputError, match="demand=37"):
        model.scenarios(Sample(np.array([[36.0], [37.0]]), ("demand",)))


@pytest.mark.parametrize("finish", [held, lambda m, level: max(level, 0)])
def test_a_long_recurrence_that_uses_each_value_twice(finish):
    def smoothed(m, d):
        level = 0
        for _ in range(2000):
            level = level + 0.01 * (d - level)
        return finish(m, level)

    model, found = needs(with_need(smoothed), [1.0, 2.0])
    assert found == pytest.approx([1, 2])
    assert bool(model.trace) == (finish is held)


def test_pyomo_is_left_as_it_was():
    kinds = [pyo.Param, pyo.NumericValue, type(pyo.Expr_if(pyo.Var(), 1, 2)), type(pyo.Var()).__mro__[1]]
    before = [dict(vars(kind)) for kind in kinds]
    for need in (lambda m, d: held(m, d), lambda m, d: float(d)):
        needs(with_need(need), [1.0, 2.0])
    assert [dict(vars(kind)) for kind in kinds] == before


def rounded(m, xi):
    m.cover.set_value(m.x + m.y >= round(xi[0]))


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: sq.solve(problem, n_samples=5),
        lambda problem: sq.gap(problem, {"x": 5}, data=DEMANDS[:8], n_resamples=20),
        lambda problem: sq.gap(problem, n_samples=4, n_replications=2),
        lambda problem: sq.evaluate(problem, {"x": 5}, budget=10),
        lambda problem: sq.sequential(problem, epsilon=100, n_samples=4),
        lambda problem: sq.coverage(problem, {"x": 5}, method="mc", n_trials=2, budget=8, true_candidate_value=9),
    ],
)
def test_every_command_says_that_build_is_not_traced(call):
    result = call(edited(rounded, distribution=stats.uniform(0, 10)))
    (text,) = [text for text in result.warnings if "not traced" in text]
    assert f"test_tracing.py, line {inspect.getsourcelines(rounded)[1] + 1}" in text


# Each puts a number that depends on ξ into the model ``m``, and gives what stands for it in expressions.
def indexed(m, name, value, **options):
    m.add_component(name, pyo.Param(["a", "b"], initialize={"a": 1, "b": value}, **options))
    return m.component(name)["b"]


def by_rule(m, name, value, **options):
    m.add_component(name, pyo.Param([0, 1], initialize=lambda m, k: k * value + 1 - k, **options))
    return m.component(name)[1]


def by_default(m, name, value, **options):
    m.add_component(name, pyo.Param([0, 1], default=value, **options))
    return m.component(name)[1]


def assigned(m, name, value, **options):
    m.add_component(name, pyo.Param(initialize=1, **options | {"mutable": True}))
    m.component(name).value = value
    return m.component(name)


def fixed(m, name, value, **options):
    m.add_component(name, pyo.Var(bounds=(0, 1)))
    m.component(name).fix(value)
    return pyo.value(m.component(name)) if options.get("mutable") else m.component(name)


def abstract(m, name, value, **options):
    template = pyo.AbstractModel()
    template.given = pyo.Param(**options)
    template.doubled = pyo.Param([1], initialize=lambda t, k: 2 * t.given, mutable=options["mutable"])
    m.add_component(name, template.create_instance({None: {"given": {None: value}}}))
    return m.component(name).doubled[1] / 2


def scalar(m, name, value, **options):
    return held(m, value, **options)


HOLDERS = [lambda m, name, value, **options: value, scalar, indexed, by_rule, by_default, assigned, fixed, abstract]
TRACEABLE = [
    lambda xi: xi[0],
    lambda xi: 2 * xi[1] + 1,
    lambda xi: xi[0] * xi[1],
    lambda xi: abs(xi[0] - 1) ** 2,
    lambda xi: pyo.floor(xi[1] / 2),
    lambda xi: pyo.value(pyo.Expr_if(xi[0] >= xi[1], 1, xi[1])),
]
UNTRACEABLE = [lambda xi: max(xi[0], 1), lambda xi: int(xi[1]), lambda xi: round(xi[0]), lambda xi: xi[0] or 1]
CHECKS = [
    {},
    {"within": pyo.Reals},
    {"within": pyo.NonNegativeReals},
    {"within": pyo.Integers},
    {"validate": lambda m, v, *index: v < 20},
]
PLACES = ["cost", "entry", "limit", "bound", "constant", "huge"]

numbers = st.tuples(
    st.sampled_from(PLACES),
    st.sampled_from(HOLDERS),
    st.sampled_from(4 * TRACEABLE + UNTRACEABLE),
    st.sampled_from(CHECKS),
    st.booleans(),
)
values = st.sampled_from([0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 4.0, 2.5, -1.0, 30.0])


@given(st.lists(numbers, min_size=1, max_size=4), st.lists(st.tuples(values, values), min_size=1, max_size=9))
def test_traced_matrices_equal_real_builds(recipe, rows):
    def edit(m, xi):
        m.rows = pyo.ConstraintList()
        for k, (place, holder, formula, check, mutable) in enumerate(recipe):
            number = holder(m, f"n{k}", formula(xi), mutable=mutable, **check)
            if place in ("cost", "constant"):
                m.cost.expr += number * m.y if place == "cost" else number
            elif place == "bound":
                m.y.setub(pyo.value(number) + 100)
            else:
                level = m.x + number * m.y if place == "entry" else m.x - m.y
                m.rows.add(level <= {"entry": 50, "limit": number, "huge": 1e20 * abs(number)}[place])

    problem = edited(edit, columns=["demand", "other"])
    model, _ = compiled(problem, [(2.0, 2.0)])  # which every check lets through
    assert bool(model.trace) == all(formula in TRACEABLE for _, _, formula, _, _ in recipe)
    for row in rows:
        sample = Sample(np.array([row]), problem.columns)
        real = attempt(lambda sample=sample: build_row(problem, sample, 0, linear_part=False), None)
        if real is None:
            with pytest.raises(sq.InputError, match="build failed|cannot be read"):
                model.scenarios(sample)
            continue
        (block,) = model.scenarios(sample).blocks
        found = block.template.base.copy()
        found[block.template.varying] = block.values[0]
        truth = ScenarioProgram(real.pattern, with_open_limits(*real))
        assert same_program(ScenarioProgram(block.template.pattern, found), truth)

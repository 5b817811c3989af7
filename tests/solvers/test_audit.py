"""A shortcut that gives wrong numbers is found out, and the run goes on without it."""

from dataclasses import astuple

import numpy as np
import pytest

import stochuq as sq
from stochuq.solvers import audit
from stochuq.solvers.recourse.costs import Costs
from stochuq.solvers.saa import choice
from stochuq.solvers.saa.extensive.strategy import ExtensiveStrategy
from stochuq.solvers.saa.lshaped.master import Master
from stochuq.solvers.saa.strategy import Minimum

PROBLEM = sq.load_problem("cvar")
LOSSES = np.random.default_rng(0).normal(size=24)


class Optimistic(ExtensiveStrategy):
    """The extensive form, with 0.1 taken off every minimum."""

    name = "a faulty shortcut"

    def start(self, *arguments):
        minimiser = super().start(*arguments)
        minimise = minimiser.minimise_with

        def too_low(weights, hints):
            found = minimise(weights, hints)
            return Minimum(found.value - 0.1, found.bound - 0.1)

        minimiser.minimise_with = too_low
        return minimiser


def figures(result):
    if isinstance(result, sq.SolveResult):
        return [result.value, result.bound]
    return [*astuple(result.candidate_value), *(astuple(result.gap) if hasattr(result, "gap") else ())]


def on_data(method, **options):
    return lambda: sq.gap(PROBLEM, "reference", data=LOSSES, method=method, rng=0, **options)


RUNS = {
    "solve": lambda: sq.solve(PROBLEM, data=LOSSES, rng=0),
    "default": on_data("auto", n_resamples=20),
    "bagging": on_data("bagging", n_resamples=20),
    "smoothed": on_data("smoothed-bagging", n_resamples=6, n_seed_points=3),
    "mrp": lambda: sq.gap(PROBLEM, "reference", n_samples=20, n_replications=3, rng=0),
    "exact": lambda: sq.gap(
        sq.Problem(PROBLEM.build, PROBLEM.first_stage, columns=["loss"], distribution=sq.Finite(LOSSES)), rng=0
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_wrong_strategy_is_dropped_with_a_note(name, monkeypatch):
    right = RUNS[name]()
    assert not any("shortcuts" in text for text in right.warnings)
    monkeypatch.setattr(choice, "STRATEGIES", (Optimistic(),))
    result = RUNS[name]()
    assert figures(result) == pytest.approx(figures(right), abs=1e-7)
    assert sum("a faulty shortcut" in text for text in result.warnings) == 1


@pytest.mark.parametrize(
    "run", [RUNS["default"], lambda: sq.evaluate(PROBLEM, "reference", method="mc", budget=50, rng=0)]
)
def test_wrong_shared_bases_are_dropped_with_a_note(run, monkeypatch):
    right, price = run(), Costs.__call__
    monkeypatch.setattr(Costs, "__call__", lambda self, *given: price(self, *given) + 0.1 * self._settings.shortcuts)
    result = run()
    assert figures(result) == pytest.approx(figures(right), abs=1e-7)
    assert sum("Shared bases and a fresh solve differed by 0.1" in text for text in result.warnings) == 1


def test_the_check_of_an_integer_model_solves_far_fewer_rows_than_the_run(monkeypatch):
    sizes, check = [], audit._error_of

    def recorded(shortcut, weights, *others):
        sizes.append(weights.sum())
        return check(shortcut, weights, *others)

    monkeypatch.setattr(audit, "_error_of", recorded)
    sq.solve(sq.load_problem("siting", depots=4, customers=5), n_samples=60, rng=0)
    assert sizes
    assert max(sizes) <= 6


def test_the_check_of_a_large_sample_carries_the_cuts_of_its_own_rows_alone(monkeypatch):
    """The others' cuts would make the check as slow as the solve."""
    n_owners, minimise = [], Master.minimise

    def recorded(master, *given):
        n_owners.append(len(set(master.cuts.rows["owner"])))
        return minimise(master, *given)

    monkeypatch.setattr(Master, "minimise", recorded)
    monkeypatch.setattr(audit, "_MOST_ENTRIES", 0)  # so that each of the two resamples has two rows
    result = sq.solve(sq.load_problem("farmer"), n_samples=400, rng=0)
    assert not result.warnings
    assert n_owners[-1] <= 4 < max(n_owners)

"""Confidence intervals for the value and the optimality gap of a decision made under uncertainty.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command line can answer ``--help`` without loading Pyomo, Dask or SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stochuq.api.compare import compare as compare
    from stochuq.api.coverage import coverage as coverage
    from stochuq.api.evaluate import evaluate as evaluate
    from stochuq.api.gap import gap as gap
    from stochuq.api.sequential import sequential as sequential
    from stochuq.api.solve import solve as solve
    from stochuq.cluster.connecting import connect as connect
    from stochuq.errors import InputError as InputError
    from stochuq.errors import SolveError as SolveError
    from stochuq.errors import StochuqWarning as StochuqWarning
    from stochuq.io.models.load import load_problem as load_problem
    from stochuq.io.stored import load_result as load_result
    from stochuq.io.stored import save_result as save_result
    from stochuq.problem.distributions.box import BoxDensity as BoxDensity
    from stochuq.problem.distributions.composite import Censored as Censored
    from stochuq.problem.distributions.composite import Finite as Finite
    from stochuq.problem.distributions.composite import Mixture as Mixture
    from stochuq.problem.multistage import MultistageProblem as MultistageProblem
    from stochuq.problem.problem import Problem as Problem
    from stochuq.problem.simulator import Simulator as Simulator
    from stochuq.results.compare import CompareResult as CompareResult
    from stochuq.results.coverage import CoverageResult as CoverageResult
    from stochuq.results.evaluate import EvaluateResult as EvaluateResult
    from stochuq.results.gap import GapResult as GapResult
    from stochuq.results.sequential import SequentialResult as SequentialResult
    from stochuq.results.solve import SolveResult as SolveResult
    from stochuq.stats.densities.epispline import EpiSpline as EpiSpline
    from stochuq.stats.densities.kde import KDE as KDE

_HOMES = {
    "BoxDensity": "problem.distributions.box",
    "Censored": "problem.distributions.composite",
    "CompareResult": "results.compare",
    "CoverageResult": "results.coverage",
    "EpiSpline": "stats.densities.epispline",
    "EvaluateResult": "results.evaluate",
    "Finite": "problem.distributions.composite",
    "GapResult": "results.gap",
    "InputError": "errors",
    "KDE": "stats.densities.kde",
    "Mixture": "problem.distributions.composite",
    "MultistageProblem": "problem.multistage",
    "Problem": "problem.problem",
    "SequentialResult": "results.sequential",
    "Simulator": "problem.simulator",
    "SolveError": "errors",
    "SolveResult": "results.solve",
    "StochuqWarning": "errors",
    "compare": "api.compare",
    "connect": "cluster.connecting",
    "coverage": "api.coverage",
    "evaluate": "api.evaluate",
    "gap": "api.gap",
    "load_problem": "io.models.load",
    "load_result": "io.stored",
    "save_result": "io.stored",
    "sequential": "api.sequential",
    "solve": "api.solve",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("stochuq")
    if name not in _HOMES:
        raise AttributeError(f"module 'stochuq' has no attribute {name!r}")
    return getattr(import_module(f"stochuq.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

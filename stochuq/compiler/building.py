"""Call the user's ``build`` for one real scenario, and read what it returns."""

from functools import partial
from typing import Any

from stochuq import breadcrumbs, deadline
from stochuq.compiler.digests import built_digest
from stochuq.compiler.languages.choice import language_of
from stochuq.compiler.languages.pyomo import NonlinearError
from stochuq.compiler.turns import built_in_turn
from stochuq.errors import InputError, user_failure
from stochuq.problem.home import reading_clients_files
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.problem.witness import witness_row
from stochuq.solvers.matrices import ScenarioProgram
from stochuq.solvers.pyomo_lock import exclusive_and_quiet


def real_model(problem: Problem, sample: Sample, index: int) -> Any:
    """Whatever ``build`` returns for one row of the sample. A file is read at once, and stands for its path."""
    return built_in_turn(problem, partial(_call, problem, sample, index))


def _call(problem: Problem, sample: Sample, index: int) -> Any:
    """The notes on an exception are passed on as advice."""
    deadline.check()
    breadcrumbs.note(lambda: sample.describe(index))
    with reading_clients_files():
        try:
            with problem.origin.imports():
                return problem.build(sample.scenario(index))
        except (Exception, SystemExit) as error:
            advice = sample.advice or " ".join(getattr(error, "__notes__", ()))
            raise InputError(
                f"build failed for {sample.describe(index)} with {user_failure(error)}. {advice}".strip()
            ) from error


def build_row(problem: Problem, sample: Sample, index: int, *, linear_part: bool) -> ScenarioProgram:
    """The program of one row of the sample."""
    with exclusive_and_quiet():
        return _read(real_model(problem, sample, index), problem, sample, index, linear_part)[1]


def build_whole(
    problem: Problem, sample: Sample, index: int, *, linear_part: bool
) -> tuple[Any, ScenarioProgram, bool]:
    """One row's model, its program, and whether that is only the linear part, as asked or because there is more.

    ``build`` may return one model again and again, so the caller holds Pyomo's lock for as long as it uses this one.
    """
    model = real_model(problem, sample, index)
    try:
        return *_read(model, problem, sample, index, linear_part), linear_part
    except NonlinearError:
        return *_read(model, problem, sample, index, True), True


def _read(model: Any, problem: Problem, sample: Sample, index: int, linear_part: bool) -> tuple[Any, ScenarioProgram]:
    """The model and its program. The model is put into Pyomo if more than its matrices will be needed."""
    try:
        language = language_of(model)
        program = language.read(model, problem, linear_part=linear_part)
        if linear_part or problem.expected:
            model = language.in_pyomo(model, problem)
    except InputError:
        raise
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"The model for {sample.describe(index)} cannot be read: {error}") from error
    witness_row(sample, index, partial(built_digest, model, program, linear_part=linear_part), linear_part=linear_part)
    return model, program

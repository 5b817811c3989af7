"""Put a solve that gave no answer into words."""

from stochuq import deadline
from stochuq.errors import SolveError, listing
from stochuq.solvers.constraints import Outcome, Status


def failure(outcome: Outcome, what: str) -> Exception:
    """The error for a solve that was neither infeasible nor unbounded, yet gave no answer."""
    if outcome.status is Status.LEAKY:
        return SolveError(
            f"HiGHS cannot solve {what} reliably: a coefficient of {outcome.detail} on an integer variable lets its "
            "constraint be broken within the solver's tolerance. Make that big-M only as large as it must be."
        )
    if outcome.status is Status.FAILED:
        advice = "The usual cause is coefficients of very different sizes; rescale the model."
        if outcome.options:
            advice = f"Try it without the solver option {listing(outcome.options)}."
        return SolveError(f"HiGHS could not solve {what}: its status is '{outcome.detail}'. {advice}")
    if deadline.shortfall().causes and deadline.is_due():
        return deadline.OutOfTime()
    return SolveError(
        f"The time limit stopped {what} before it had a usable solution and bound. Raise time_limit (--time-limit)."
    )

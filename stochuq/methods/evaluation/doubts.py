"""The causes for which a run of ``evaluate`` is not certified."""

import numpy as np

from stochuq.arrays import Floats
from stochuq.methods.evaluation.tails import Search, Tally
from stochuq.methods.evaluation.target import Target
from stochuq.results.certificates import doubt
from stochuq.stats.means import effective_count, tail_shape

_FEWEST_TERMS = 4.0
_HEAVY_SHAPE, _HEAVY_KURTOSIS = 0.35, 10.0
_FEWEST_HITS = 5.0
_MORE = "Raise the budget, or lower the tolerance."
_SEARCH = "Given a distribution with quantiles and 250 evaluations or more, auto and sobol also sample its tails."


def collapsed() -> str:
    return doubt(
        "all the terms of the estimate are identical, so the interval has no width",
        "That is not certainty: a rare scenario with another value may have been missed. Raise the budget, or use the "
        "method exact if the distribution is finite.",
    )


def of_terms(terms: Floats, deviation_of_g: float, *, is_searched: bool) -> list[str]:
    """``terms`` are one for each evaluation. A good surrogate's are always uneven, but small beside g's own spread.

    Where the tails were searched, they need not be guessed from the terms.
    """
    sizes = np.abs(terms - terms.mean())
    if sizes.max() <= deviation_of_g:
        return []
    carrying = effective_count(np.square(sizes / sizes.max()))
    remedy = _MORE if is_searched else f"{_MORE} {_SEARCH}"
    if carrying < min(_FEWEST_TERMS, len(terms) / 10):
        cause = f"about {carrying:.0f} of its {len(terms):,} terms carry the variance, which is then poorly known"
        return [doubt(cause, remedy)]
    if not is_searched and len(terms) > _HEAVY_KURTOSIS * carrying and (shape := tail_shape(sizes)) > _HEAVY_SHAPE:
        cause = (
            f"its terms have a heavy tail, like a power law of index {1 / shape:.1f}, so the interval may fall short"
        )
        return [doubt(cause, remedy)]
    return []


def of_slack(slack: float, margin: float, value: float) -> list[str]:
    """The interval holds the slack, but the terms' spread is then not that of g."""
    if slack <= max(margin, 1e-5 * abs(value)):
        return []
    cause = f"solves were stopped early, which leaves more doubt ({slack:.3g}) than the sampling does"
    return [doubt(cause, "Raise time_limit (--time-limit), or lower mip_gap (--mip-gap).")]


def of_solver(target: Target) -> list[str]:
    if target.proves:
        return []
    cause = "the solver proves no bound, so the decision may do better in each scenario than it found"
    return [doubt(cause, "The warnings give the cause, and what to change.")]


def of_tails(search: Search, tally: Tally, margin: float, is_surrogate_exact: bool = False) -> list[str]:
    """``is_surrogate_exact`` says that a surrogate, and not the weighted points, accounts for the excess."""
    if failure := "".join(search.failures) or tally.failure:
        return [
            doubt(
                "g has no value in a scenario far in the tails, which the distribution allows, and the interval leaves "
                "such scenarios out",
                "If they cannot happen, limit the distribution, as with stochuq.Censored. If they can, give the model "
                f"a penalised way to meet them. The failure was: {failure}",
            )
        ]
    if not tally.n_far:
        return []
    if tally.near_the_limit / tally.n_points > margin / 2:
        cause = "much of the value comes from the farthest scenarios that are sampled, so more may lie beyond them"
        return [doubt(cause, "The mean may not be finite. Check the distribution's tails, and limit them if you can.")]
    hits = tally.total**2 / tally.squares if tally.squares else 0.0
    if hits < _FEWEST_HITS and search.tails.mass > margin / 2 and not is_surrogate_exact:
        return [
            doubt("g has extreme values in the tails, and too few points met them to say how likely they are", _MORE)
        ]
    return []


def of_published(omitted_error: float, margin: float) -> list[str]:
    if omitted_error <= margin / 2:
        return []
    cause = (
        f"the published interval leaves out the error of the surrogate's integral and the tails beyond its box, about "
        f"{omitted_error:.2g} here"
    )
    return [doubt(cause, "Leave out as_published (--as-published).")]

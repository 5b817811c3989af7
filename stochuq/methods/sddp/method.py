"""The options of sddp."""

from dataclasses import dataclass
from typing import Self

from stochuq.errors import check_count
from stochuq.methods.options import Given, Method
from stochuq.problem.multistage import MultistageProblem, stage_sizes
from stochuq.problem.problem import name_list

_MOST_OUTCOMES, _MOST_PATHS = 100_000, 10_000_000


@dataclass(frozen=True, kw_only=True)
class Sddp(Method):
    """An option that is absent is settled once the stages are known.

    ``branching`` is the most outcomes of each stage that the cuts are trained on, ``n_samples`` the number of
    simulated paths, and ``n_replications`` the number of discretisations behind a bound that cannot be proven.
    """

    name = "sddp"

    max_iterations: int | None = None
    n_samples: int | None = None
    branching: tuple[int, ...] | None = None
    n_replications: int | None = None
    track: tuple[str, ...] | None = None

    @classmethod
    def settle(cls, given: Given, problem: MultistageProblem) -> Self:
        def count(option: str, least: int, most: int) -> int | None:
            return check_count(option, given[option], least, most) if option in given else None

        depth = len(problem.stages)
        return cls(
            max_iterations=count("max_iterations", 1, 10**6),
            n_samples=count("n_samples", 8, _MOST_PATHS),
            branching=stage_sizes(given["branching"], depth, _MOST_OUTCOMES) if "branching" in given else None,
            n_replications=count("n_replications", 2, 10**4),
            track=tuple(name_list("track", given["track"])) if "track" in given else None,
        )

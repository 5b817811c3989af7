"""The stages of a problem, linked by their cuts, and the programs that one task solves them with."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InfeasibleError, SolveError
from stochuq.solvers.scaling import cost_range
from stochuq.solvers.settings import Settings
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.program import StageProgram, forgiven_at
from stochuq.solvers.stages.stage import Numbers, Outcomes, Stage

REMEDY = "Add a penalised shortage variable, so that every stage has a solution whatever came before."

_SOLVES_IN_A_BATCH, _MOST_SIDE_BY_SIDE = 256, 24


@dataclass(frozen=True, eq=False)
class Chain:
    """The stages, with a finite set of outcomes for each. The first stage has a single one."""

    stages: list[Stage]
    outcomes: list[Outcomes]
    settings: Settings

    def __len__(self) -> int:
        return len(self.stages)

    @cached_property
    def numbers(self) -> list[list[Numbers]]:
        return [stage.random.numbers(some.terms) for stage, some in zip(self.stages, self.outcomes, strict=True)]

    @cached_property
    def cost_scale(self) -> float:
        """A power of two that puts the smallest price as far below 1 as the largest is above it."""
        prices = [stage.cost for stage in self.stages] + [numbers[0].cost for numbers in self.numbers]
        smallest, largest = cost_range(np.concatenate(prices))
        return 2.0 ** -round(math.log2(smallest * largest) / 2) if largest else 1.0

    @cached_property
    def reach(self) -> float:
        """A distance well beyond the limits in the model, at which to try a state that nothing yet holds back."""
        limits = [side for numbers in self.numbers for side in (numbers[0].row_lower, numbers[0].row_upper)]
        limits += [side for stage in self.stages for side in (stage.constraints.row_lower, stage.constraints.row_upper)]
        sizes = np.abs(np.concatenate(limits))
        return len(self) * max(float(sizes.max(where=np.isfinite(sizes), initial=0.0)), 1.0)

    @property
    def most_side_by_side(self) -> int:
        """How many paths a pass may take together. One after another they learn more, but a batch solves faster."""
        if not all(stage.suits_batches for stage in self.stages[1:]):
            return 1
        return int(np.clip(_SOLVES_IN_A_BATCH // max(map(len, self.outcomes)), 1, _MOST_SIDE_BY_SIDE))

    def no_cuts(self) -> list[Cuts]:
        return [Cuts.none(len(stage.outgoing)) for stage in self.stages]

    def first_stage_cost(self, x: Floats) -> float:
        return self.numbers[0][0].constant + float(self.stages[0].cost @ x)

    def first_state(self, x: Floats) -> Floats:
        return x[self.stages[0].outgoing]

    def bound_from(self, x: Floats, cuts: Cuts) -> float:
        """The least that ``x`` can cost, by the first stage's ``cuts``. An infeasible decision is refused."""
        state, feasibility = self.first_state(x), cuts.feasibility
        if (excess := feasibility.values(state)).max(initial=0.0) > forgiven_at(state) / 2:
            raise InfeasibleError(
                f"The candidate is infeasible: whatever is decided after it, {self.cause(feasibility, excess)}. "
                f"{REMEDY}"
            )
        return self.first_stage_cost(x) + float(cuts.cost_to_go(state[None])[0])

    def cause(self, feasibility: Cuts, excess: Floats) -> str:
        """A clause on the constraint behind the feasibility cut that is broken most."""
        number, row = feasibility.blamed(int(excess.argmax()))
        stage = self.stages[number]
        inputs = " for some outcome of the inputs" if number else ""
        return f"constraint '{stage.row_names[row]}' cannot be met in {stage.name}{inputs}"

    def unbounded(self, number: int) -> SolveError:
        return SolveError(
            f"The problem is unbounded from {self.stages[number].name} on, at least for the outcomes of the inputs "
            "that were tried. Give the variables finite bounds."
        )


class Programs:
    """A program for each stage, made when it is first needed, and the cuts that the task has added to them."""

    def __init__(self, chain: Chain, cuts: list[Cuts]) -> None:
        self.chain, self._given = chain, cuts
        self._made: dict[int, StageProgram] = {}

    def __getitem__(self, number: int) -> StageProgram:
        if number not in self._made:
            chain = self.chain
            self._made[number] = StageProgram(
                chain.stages[number], self._given[number], chain.cost_scale, chain.settings
            )
        return self._made[number]

    @property
    def work(self) -> float:
        return sum(program.work for program in self._made.values())

    def new_cuts(self) -> list[Floats]:
        """Each stage's, as a table."""
        return [
            (self._made[number].cuts if number in self._made else given).table[len(given) :]
            for number, given in enumerate(self._given)
        ]

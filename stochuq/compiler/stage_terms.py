"""Prove from the trace that each number of a model is a sum of terms, each of which depends on one stage's inputs.

The proof follows the recorded operations. Sums, and products with constants, keep that form. Any other operation
keeps it only if all its operands depend on the same single stage, and its result is then a term of that stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochuq.arrays import Floats, Ints
from stochuq.compiler.matrix_build import MatrixBuild
from stochuq.compiler.tape import Operand, Step, Tape, run_steps
from stochuq.compiler.tracing import Trace
from stochuq.solvers.stages.stage import Dependence, NotStagewiseError

_SEVERAL = -1  # in place of a stage, for a register that depends on more than one
_CONSTANT = -1  # in place of a register, in a sum

# A coefficient for each register that is a term. Nothing stands for a value that is no such sum.
Sum = dict[int, float] | None


@dataclass(frozen=True, eq=False)
class StageTerms:
    """From rows of one stage's inputs to rows of its terms, by the steps that depend on that stage alone."""

    inputs: list[int]
    steps: dict[int, Step]  # by the register that each fills
    terms: list[int]

    def __call__(self, xi: Floats) -> Floats:
        registers = dict(zip(self.inputs, xi.T, strict=True))
        run_steps(self.steps, registers, self.terms)
        return np.array([registers[term] for term in self.terms], dtype=float).reshape(len(self.terms), len(xi)).T


def dependence_of(trace: Trace, input_ends: Sequence[int]) -> Dependence:
    """``input_ends`` says where the inputs of each stage after the first end."""
    template, n_inputs = trace.template, input_ends[-1]
    steps, outputs = _program_of(trace, n_inputs)
    stages, sums = _follow(steps, np.searchsorted(input_ends, np.arange(n_inputs), "right") + 1)

    base, links = template.base.copy(), []
    for position, output in zip(template.varying.tolist(), outputs, strict=True):
        if (found := sums[output]) is None:
            raise NotStagewiseError(
                f"{template.pattern.describe(position)} combines the inputs of several stages other than by adding them"
            )
        base[position] = found.get(_CONSTANT, 0.0)
        links += [(position, term, share) for term, share in found.items() if term != _CONSTANT and share]

    terms = sorted({term for _, term, _ in links}, key=lambda term: (stages[term], term))
    places = {term: place for place, term in enumerate(terms)}
    rows, columns = [position for position, _, _ in links], [places[term] for _, term, _ in links]
    loadings = sparse.csr_array(([share for *_, share in links], (rows, columns)), (len(base), len(terms)), dtype=float)
    functions = _functions(steps, stages, terms, input_ends)
    return Dependence(base, loadings, np.array([stages[term] for term in terms], dtype=int), list(functions))


def _program_of(trace: Trace, n_inputs: int) -> tuple[list[Step], list[int]]:
    """The steps, and the register that holds each varying number."""
    if isinstance(tape := trace.tape, Tape):
        return tape.steps, tape.outputs
    assert isinstance(tape, MatrixBuild)
    steps: list[Step] = []
    for source, sign, offset in zip(
        *(a.tolist() for a in (tape.sources, tape.signs, tape.base[tape.varying])), strict=True
    ):
        steps += [("product", [source, float(sign)]), ("sum", [n_inputs + len(steps), offset])]
    return steps, list(range(n_inputs + 1, n_inputs + len(steps), 2))


def _follow(steps: list[Step], input_stages: Ints) -> tuple[list[int], list[Sum]]:
    """For each register, the stage that it depends on, and its value as a sum of terms."""
    stages: list[int] = input_stages.tolist()
    sums: list[Sum] = [{register: 1.0} for register in range(len(stages))]
    for name, operands in steps:
        used = {stages[operand] for operand in operands if isinstance(operand, int)}
        stage = used.pop() if len(used) == 1 else _SEVERAL
        if (shares := _linear_shares(name, operands)) is not None:
            sums.append(_combined([(_sum_of(operand, sums), share) for operand, share in shares]))
        else:
            sums.append(None if stage == _SEVERAL else {len(sums): 1.0})
        stages.append(stage)
    return stages, sums


def _linear_shares(name: str, operands: list[Operand]) -> list[tuple[Operand, float]] | None:
    """If the step is a linear combination of some of its operands: those, with their coefficients."""
    match name, operands:
        case "sum", _:
            return [(operand, 1.0) for operand in operands]
        case "negation", [operand]:
            return [(operand, -1.0)]
        case "product", [float(factor), operand] | [operand, float(factor)]:
            return [(operand, factor)]
        case "division", [operand, float(divisor)] if divisor:
            return [(operand, 1 / divisor)]
    return None


def _sum_of(operand: Operand, sums: list[Sum]) -> Sum:
    return sums[operand] if isinstance(operand, int) else {_CONSTANT: operand}


def _combined(parts: list[tuple[Sum, float]]) -> Sum:
    total: dict[int, float] = {}
    for part, factor in parts:
        if part is None:
            return None
        for term, share in part.items():
            total[term] = total.get(term, 0.0) + factor * share
    return total


def _functions(steps: list[Step], stages: list[int], terms: list[int], input_ends: Sequence[int]) -> list[StageTerms]:
    """Each keeps only the steps that its terms need."""
    n_inputs, needed = input_ends[-1], set(terms)
    for register in reversed(range(n_inputs, len(stages))):
        if register in needed:
            needed.update(operand for operand in steps[register - n_inputs][1] if isinstance(operand, int))
    spans = zip([0, 0, *input_ends], [0, *input_ends], strict=False)
    functions = [StageTerms(list(range(start, stop)), {}, []) for start, stop in spans]
    for register in sorted(needed - set(range(n_inputs))):
        functions[stages[register]].steps[register] = steps[register - n_inputs]
    for term in terms:
        functions[stages[term]].terms.append(term)
    return functions

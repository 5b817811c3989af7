"""Build every scenario of a list. Only the built models give their probabilities and their nodes."""

import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochuq.compiler.comparing import same_program
from stochuq.errors import InputError
from stochuq.io.models.mpisppy.catalogue import Built, Catalogue
from stochuq.io.models.mpisppy.opening import Opened
from stochuq.io.models.mpisppy.probes import content
from stochuq.io.models.mpisppy.weights import could_be_rounded
from stochuq.io.models.reader import Compute
from stochuq.problem.multistage import MAX_SCENARIOS
from stochuq.runtime.contexts import context_value
from stochuq.runtime.graph import Graph, recording
from stochuq.solvers.matrices import Pattern, ScenarioProgram

_BATCHES = 32
_MOST_COUNTED = 10_000


def all_listed(opened: Opened, compute: Compute) -> list[Built] | None:
    """Nothing, if neither the module nor the probabilities of its scenarios say how many there are."""
    catalogue, count = opened.catalogue, opened.count
    if count > MAX_SCENARIOS:
        raise InputError(
            f"{catalogue.module.name} lists {count:,} scenarios, and each must be built to learn its probability. "
            f"The limit is {MAX_SCENARIOS:,}."
        )
    _check_repeatable(opened)
    return built_in_batches(catalogue, opened.first, count, compute) if count else _counted_by_probability(opened)


def _check_repeatable(opened: Opened) -> None:
    """The compiler checks this of the scenarios that it builds, and it builds none of these."""
    if opened.first_content is None:
        return
    module = opened.catalogue.module
    with module.calling("scenario_creator"):
        again = content(opened.catalogue.model(0))
    if again != opened.first_content:
        raise InputError(
            f"scenario_creator in {module.name} returned two different models for '{opened.first.leaf.name}'. Seed "
            "its random numbers with the scenario's number."
        )


def _counted_by_probability(opened: Opened) -> list[Built] | None:
    """The scenarios of a list of unknown length, if their probabilities sum to 1 at some point."""
    if opened.first.leaf.probability is None:
        return None
    found, probabilities = [opened.first], [opened.first.leaf.probability]
    total = opened.first.leaf.probability
    while len(found) < _MOST_COUNTED:
        built = opened.catalogue.built_if_there(len(found))
        probability = built.leaf.probability if built else None
        if built is None or probability is None:
            break
        # Scenarios of a tiny probability may still follow when the sum looks complete.
        if total > 1 - 1e-9 and (probability == 0 or total + probability > 1 + 1e-9):
            break
        found.append(built)
        probabilities.append(probability)
        total += probability
    return _sharing_patterns([found]) if len(found) > 1 and could_be_rounded(np.array(probabilities)) else None


@dataclass(frozen=True)
class _Order:
    """What a batch needs. ``first`` is the first scenario as it was built at ``home``, a host and a folder."""

    catalogue: Catalogue
    first: Built
    home: tuple[str, str]


def built_in_batches(catalogue: Catalogue, first: Built, count: int, compute: Compute) -> list[Built]:
    """The first ``count`` scenarios. All but the very first are built by tasks."""
    if count == 1:
        return [first]
    with context_value(recording, None):  # a run folder does not keep these, so they must not rename its batches
        graph = Graph()
    order = graph.constant("module", _Order(catalogue, first, _here()))
    batches = graph.batches("build", _build, count - 1, order, size=max(1, count // _BATCHES))
    return _sharing_patterns([[first], *compute(graph.gather("list-scenarios", batches))])


def _here() -> tuple[str, str]:
    return socket.gethostname(), os.getcwd()


def _build(indices: range, order: _Order) -> list[Built]:
    if _here() != order.home:
        order.catalogue.module.once("comparison with home", lambda: _compare_with_home(order))
    return _sharing_patterns([[order.catalogue.built(1 + index) for index in indices]])


def _compare_with_home(order: _Order) -> None:
    """A module that reads files may find others of the same names on a worker that runs elsewhere."""
    ours, theirs = order.first, order.catalogue.built(0)
    programs_differ = ours.program and theirs.program and not same_program(ours.program, theirs.program)
    if programs_differ or ours.leaf.probability != theirs.leaf.probability:
        host, folder = _here()
        raise InputError(
            f"{order.catalogue.module.name} builds another model for '{ours.leaf.name}' on a worker, in {folder} on "
            f"{host}, than it does in {order.home[1]}. Does it read a file? Give it a path that both see alike."
        )


def _sharing_patterns(batches: Sequence[Sequence[Built]]) -> list[Built]:
    """One list, in which equal patterns are one object. Their names take more room than the numbers do."""
    patterns: dict[Pattern, Pattern] = {}
    joined = []
    for built in (built for batch in batches for built in batch):
        program = built.program
        if program is not None:
            program = ScenarioProgram(patterns.setdefault(program.pattern, program.pattern), program.numbers)
        joined.append(replace(built, program=program))
    return joined

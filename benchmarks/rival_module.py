"""A stochuq problem as the module that mpi-sppy's MMW procedure takes. ``PROBLEM`` is set by the caller."""

import math

import numpy as np
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.utils import sputils

from stochuq.problem.sample import Scenario

PROBLEM = None


def _model(path, node_names, chances):
    model = PROBLEM.build(Scenario.of(path, PROBLEM.columns))
    model._path, model._mpisppy_node_list = path, []
    for t, (names, chance) in enumerate(zip(PROBLEM.stages, chances, strict=True)):
        variables = [model.find_component(name) for name in names]
        parent = node_names[t - 1] if t else None
        model._mpisppy_node_list.append(
            ScenarioNode(node_names[t], chance, t + 1, 0, variables, model, parent_name=parent)
        )
    return model


def scenario_creator(name, num_scens=None, **options):
    model = _model(PROBLEM.distribution.sample(np.random.default_rng(sputils.extract_num(name)), 1)[0], ["ROOT"], [1.0])
    model._mpisppy_probability = 1 / num_scens
    return model


def sample_tree_scen_creator(name, stage, sample_branching_factors, seed, given_scenario=None, **options):
    sizes = list(sample_branching_factors)
    place = np.unravel_index(sputils.extract_num(name) % math.prod(sizes), sizes)
    path = np.empty(0) if given_scenario is None else given_scenario._path[: stage - 1]
    for depth in range(len(sizes)):
        rng = np.random.default_rng([int(seed), depth, *place[: depth + 1]])
        path = PROBLEM.process.extend(rng, path[None], 1)[0]
    steps = ["ROOT", *["0"] * (stage - 1), *map(str, place[:-1])]
    names = ["_".join(steps[: t + 1]) for t in range(len(steps))]
    model = _model(path, names, [1.0] * stage + [1 / size for size in sizes[:-1]])
    model._mpisppy_probability = 1 / math.prod(sizes)
    return model


def scenario_names_creator(num_scens, start=None):
    return [f"scen{i}" for i in range(start or 0, (start or 0) + num_scens)]


def kw_creator(cfg):
    return {"num_scens": cfg.get("num_scens")}


def inparser_adder(cfg):
    """There are no options."""


def scenario_denouement(rank, name, scenario):
    """Nothing is reported."""

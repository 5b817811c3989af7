"""Scenarios in which nothing is decided before the inputs are seen."""

from dataclasses import replace

from stochuq.solvers.matrices import Block, Scenarios, Template


def without_first_stage(scenarios: Scenarios) -> Scenarios:
    """Every variable is of the second stage, so the cost of the empty decision is each scenario's own optimum."""
    blocks = []
    for block in scenarios.blocks:
        template = block.template
        pattern = replace(template.pattern, stage_ends=(0,))
        blocks.append(Block(Template(pattern, template.base, template.varying), block.values))
    return replace(scenarios, blocks=blocks)

"""The layout of --help."""

import shlex

import click
import pytest

from stochuq.cli import main
from stochuq.cli.help import COMMON, OTHER, SECTIONS, GroupedCommand

GROUPED = [command for command in main.commands.values() if isinstance(command, GroupedCommand)]
each_command = pytest.mark.parametrize("grouped", GROUPED, ids=lambda command: command.name)


def options_of(command):
    return [option for option in command.get_params(click.Context(command)) if isinstance(option, click.Option)]


def flags_of(command):
    return {flag for option in options_of(command) for flag in option.opts}


@each_command
def test_every_option_is_shown_once_and_has_a_section(grouped):
    context = click.Context(grouped)
    sections = grouped.sections(context)
    records = [option.get_help_record(context) for option in options_of(grouped)]
    assert sorted(record for shown in sections.values() for record in shown) == sorted(records)
    assert next(iter(sections)) == COMMON
    assert sections.get(OTHER) is None, "give these a section in stochuq/cli/help.py"


@each_command
def test_the_examples_and_the_common_flags_are_the_commands_own(grouped):
    assert set(grouped.common.split()) <= flags_of(grouped)
    for _, words in grouped.examples:
        grouped.make_context(grouped.name, shlex.split(words))


def test_the_sections_name_only_flags_that_exist():
    assert set(" ".join(SECTIONS.values()).split()) <= set().union(*map(flags_of, GROUPED))


def test_a_command_with_many_options_groups_them():
    assert [name for name, one in main.commands.items() if len(options_of(one)) > 15 and one not in GROUPED] == []

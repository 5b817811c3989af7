"""What a release promises: its names stay, and what it stored still opens. The fixtures are never regenerated."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import pytest

import stochuq as sq
from stochuq.api import evaluate, gap
from stochuq.cli import main

STORED = Path(__file__).parents[1] / "format1"
KINDS = ["solve", "gap", "evaluate", "sequential", "coverage", "compare", "explained-gap", "sddp-gap"]


def surface():
    found = {"names": sq.__all__, "commands": list(main.commands)}
    for name in sq.__all__:
        thing = getattr(sq, name)
        if not (isinstance(thing, type) and issubclass(thing, Exception)):
            found[f"arguments of {name}"] = list(inspect.signature(thing).parameters)
    for name, command in main.commands.items():
        found[f"flags of {name}"] = [flag for option in command.params for flag in option.opts + option.secondary_opts]
    for name, method in (gap.DATA_METHODS | gap.SAMPLING_METHODS | evaluate.METHODS).items():
        found[f"options of {name}"] = method.option_names()
    return {place: sorted(names) for place, names in found.items()}


def test_the_public_surface_is_the_listed_one():
    """A name may be added to surface.json, and never removed."""
    listed = json.loads(Path(__file__).with_name("surface.json").read_text())
    assert surface() == {place: names.split() for place, names in listed.items()}


def keys(value):
    items = (
        value.items() if isinstance(value, dict) else [("", item) for item in value] if isinstance(value, list) else []
    )
    return {path for key, item in items for path in (key, *(f"{key}.{below}" for below in keys(item)))}


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_result_opens_whole(kind):
    stored, result = json.loads((STORED / f"{kind}.json").read_text()), sq.load_result(STORED / f"{kind}.json")
    assert {name: result.to_dict()[name] for name in stored} == stored
    assert len(result.to_frame())


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_result_has_every_key_of_the_stored_one(command, kind):
    words = json.loads((STORED / "commands.json").read_text())[kind].split()
    assert keys(json.loads(command(*words, "--json").stdout)) >= keys(json.loads((STORED / f"{kind}.json").read_text()))


def test_a_stored_run_folder_opens_and_resumes(command, tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    before, words = sq.load_result(folder), json.loads((STORED / "commands.json").read_text())["gap"].split()
    (folder / "result.json").unlink()
    kept = {file: file.stat().st_mtime_ns for file in folder.glob("batches/*.npz")}
    max(kept).unlink()
    assert command(*words, "--run-dir", folder).returncode == 0
    assert dataclasses.astuple(sq.load_result(folder).gap) == pytest.approx(dataclasses.astuple(before.gap))
    assert [file for file, written in kept.items() if file.stat().st_mtime_ns != written] == [max(kept)]

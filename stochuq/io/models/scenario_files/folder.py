"""Find the scenarios' files, and join them into one problem."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from stochuq import examples
from stochuq.compiler.languages.files.reading import notes_on_numbering, notes_on_sense, read_program
from stochuq.compiler.languages.named import NamedProgram, widest_columns
from stochuq.compiler.languages.selection import in_natural_order, select
from stochuq.compiler.languages.sense import settled_sign
from stochuq.errors import InputError, listing
from stochuq.io.models import scenario_list
from stochuq.io.models.reader import ModelRequest
from stochuq.io.models.scenario_files.nonants import ENDING, read_leaves
from stochuq.io.models.scenario_list import Leaf
from stochuq.io.models.smps.problem import holds_smps
from stochuq.problem.origin import Origin
from stochuq.problem.problem import Problem, name_list

_MODEL_FILE = re.compile(r"([^.].*)\.(lp|mps)(\.gz)?", re.IGNORECASE)
_MOST_BYTES = 500_000_000
_MOST_NOTES = 6


class ScenarioFilesReader:
    def read(self, request: ModelRequest) -> Problem | None:
        folder = Path(request.name)
        if folder.suffix.lower() == ".lp" and folder.is_file():
            raise InputError(f"{folder.name} is one scenario. Give a folder of such files, and --first-stage.")
        if request.name in examples.NAMES or not folder.is_dir() or holds_smps(folder):
            return None
        files = sorted(file for file in folder.iterdir() if _MODEL_FILE.fullmatch(file.name) and file.is_file())
        if not files:
            return None
        request.allow_options("Folders of MPS or LP files", "first_stage", "sense")
        return _read_folder(folder, files, request.options.get("first_stage"), request.options.get("sense"))


def _read_folder(folder: Path, found: list[Path], first_stage: Any, sense: str | None) -> Problem:
    files, notes = _one_file_each(folder, found)
    described = read_leaves(folder, list(files))
    if described is None and first_stage is None:
        raise InputError(
            f"{folder} holds MPS or LP files, taken as one for each scenario. Name the variables that are decided "
            f"first with first_stage (--first-stage), or add mpi-sppy's files NAME{ENDING}. For SMPS, it lacks a time "
            "file (.tim) and a stoch file (.sto)."
        )
    programs = _read_programs(list(files.values()))
    notes += notes_on_sense(programs[0]) if sense is None else []
    programs = [replace(one, sign=settled_sign(one.sign, sense, one.source)) for one in programs]

    leaves, assumed = _leaves(files, described, first_stage, programs)
    programs, filled = _with_shared_columns(leaves, programs)
    conventions = dict.fromkeys(note for program in programs for note in program.notes)
    notes += [*assumed, *filled, *list(conventions)[:_MOST_NOTES]]
    if len({(len(program.columns), program.matrix.nnz) for program in programs}) > 1 or filled:
        notes += notes_on_numbering(programs[0])
    origin = Origin(notes=tuple(notes), scenario_files=tuple(file.name for file in files.values()))
    return _problem(leaves, programs, origin)


def _leaves(
    files: dict[str, Path],
    described: tuple[list[Leaf], list[str]] | None,
    first_stage: Any,
    programs: list[NamedProgram],
) -> tuple[list[Leaf], list[str]]:
    """The scenarios as the side files have ``described`` them, or else equally likely ones, and what was assumed."""
    known = list(dict.fromkeys(name for program in programs for name in program.columns))
    wanted = [] if first_stage is None else programs[0].current(_names(first_stage))
    chosen, guesses = select(wanted, known, "first_stage", "the files")
    if described is None:
        note = (
            f"The {len(files)} scenarios, {listing((file.name for file in files.values()), 4)}, were taken to be "
            f"equally likely. To give probabilities, add a file NAME{ENDING} for each. If they are a sample of what "
            "can happen, only gap with a method for data, such as adjusted-bootstrap, allows for that."
        )
        return [Leaf(name, 1 / len(files), ("ROOT",), (tuple(chosen),)) for name in files], [note, *guesses]
    leaves, unwritten = _with_own_spelling(described[0], known, programs[0])
    if chosen and set(chosen) != set(listed := leaves[0].variables[0]):
        raise InputError(f"first_stage (--first-stage) differs from the side files' {listing(listed)}. Leave it out.")
    return scenario_list.as_a_tree(leaves), [*described[1], *unwritten]


def _names(first_stage: Any) -> tuple[str, ...]:
    """A comma within brackets is part of a name."""
    if isinstance(first_stage, str):
        first_stage = [name.strip() for name in re.findall(r"(?:\[[^\]]*\]|\([^)]*\)|[^,])+", first_stage)]
    return name_list("first_stage", first_stage)


def _one_file_each(folder: Path, found: list[Path]) -> tuple[dict[str, Path], list[str]]:
    """By the scenarios' names, in order. mpi-sppy writes each in both formats, and reads the LP file."""
    by_name: dict[str, list[Path]] = {}
    for file in found:
        by_name.setdefault(_MODEL_FILE.sub(r"\1", file.name), []).append(file)
    files = {name: min(by_name[name], key=lambda file: file.name.lower()) for name in in_natural_order(list(by_name))}
    scenario_list.check_count_of_scenarios(len(files), str(folder))
    if sum(file.stat().st_size for file in files.values()) > _MOST_BYTES:
        raise InputError(f"The files in {folder} are past the limit of {_MOST_BYTES // 10**6} MB in all.")
    read = set(files.values())
    others = [file.name for file in found if file not in read]
    return files, [f"Each scenario was read from one file, and not from {listing(others, 3)}."] if others else []


def _read_programs(files: list[Path]) -> list[NamedProgram]:
    first = read_program(files[0])
    scenario_list.check_total_size(len(files), first.staged([[]], 1))
    programs = [first]
    for file in files[1:]:
        program = read_program(file)
        same_names = (program.columns, program.rows) == (first.columns, first.rows)
        programs.append(replace(program, columns=first.columns, rows=first.rows) if same_names else program)
    return programs


def _with_own_spelling(leaves: list[Leaf], known: list[str], first: NamedProgram) -> tuple[list[Leaf], list[str]]:
    """With the files' names for the nonAnts. Pyomo writes no variable that is fixed, or that nothing uses."""
    exact, unwritten = set(known), list[str]()

    @cache
    def spelt(names: tuple[str, ...]) -> tuple[str, ...]:
        found = []
        for name in first.current(names):
            own = [name] if name in exact else select([name], known, "nonAnts", "", guessing=False, lacking=[])[0]
            found += own
            unwritten.extend([] if own else [name])
        return tuple(dict.fromkeys(found))

    leaves = [replace(leaf, variables=tuple(map(spelt, leaf.variables))) for leaf in leaves]
    if not leaves[0].variables[0]:
        raise InputError(
            f"The side files list {listing(unwritten)} as nonAnts, but the files' variables are {listing(known)}."
        )
    return leaves, [
        f"The nonAnts {listing(unwritten)} are in no scenario's file, and were left out."
    ] if unwritten else []


def _with_shared_columns(leaves: list[Leaf], programs: list[NamedProgram]) -> tuple[list[NamedProgram], list[str]]:
    """Each with all the variables of its nodes."""
    shared = {name for leaf in leaves for names in leaf.variables for name in names}
    columns = widest_columns(programs, shared)
    completed, lacking = [], dict[str, None]()
    for leaf, program in zip(leaves, programs, strict=True):
        completed.append(program.with_columns([columns[name] for names in leaf.variables for name in names]))
        lacking |= dict.fromkeys(completed[-1].columns[len(program.columns) :])
    note = f"Some files lack the shared variables {listing(lacking)}, which were taken to play no part there."
    return completed, [note] if lacking else []


def _problem(leaves: list[Leaf], programs: list[NamedProgram], origin: Origin) -> Problem:
    if not any(program.products for program in programs):
        staged = [one.staged(leaf.variables, one.sign or 1) for leaf, one in zip(leaves, programs, strict=True)]
        if problem := scenario_list.in_matrices(leaves, staged, origin):
            return problem
    if len({leaf.variables for leaf in leaves}) > 1:
        raise InputError(
            "The nodes of a stage list different nonAnts. That is supported only for linear files that name most of "
            "their rows and columns alike."
        )
    return scenario_list.by_number(leaves, programs, leaves[0].variables, origin)

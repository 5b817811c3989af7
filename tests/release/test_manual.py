"""Each page's Python blocks run in order, and so do the commands in its console blocks."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.stem)
def test_the_snippets_run(page, command, tmp_path):
    names = {"__name__": "snippet"}
    with contextlib.chdir(tmp_path):
        for language, text in BLOCK.findall(page.read_text()):
            if language == "python":
                exec(text, names)
            for line in re.findall(r"^\$ stochuq (.*)", text, re.MULTILINE):
                done = command(*shlex.split(line))
                assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []

"""The tutorial runs, the manual's commands exist, and its links lead somewhere."""

import os
import re
import shlex
import shutil
from argparse import ArgumentParser

import pytest

from hpcsim.cli import COMMANDS
from tests.support import BIN, ROOT, launch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])


def script(page):
    return "".join(re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


def test_the_tutorial_runs_as_written(tmp_path):
    folder = shutil.copytree(ROOT / "inputs" / "holes", tmp_path / "holes")
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = launch(
        ["bash", "-ec", script(ROOT / "docs" / "tutorial.md")], cwd=folder, env=environment, timeout=900
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"Verdict: (\d+) of \1 checks pass", done.stdout)
    assert all(
        (folder / name).stat().st_size > 10_000
        for name in ("blocks.csv", "summary.vti", "explore/index.html")
    )


@every_page
def test_commands_have_the_options_that_the_manual_gives_them(page):
    for line in script(page).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if "hpcsim" in words[:-1]:
            name, *arguments = words[words.index("hpcsim") + 1 :]
            COMMANDS[name].define(parser := ArgumentParser())
            assert parser.parse_known_args(arguments)[1] == [], line


@every_page
def test_links_lead_to_pages_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]

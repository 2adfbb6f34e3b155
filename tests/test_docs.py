"""The manual's commands run, its references are the program's, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import tomllib
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit

import hpcsim
from hpcsim.cli import COMMANDS, main
from tests.parameter_file import write_data, write_par
from tests.small_study import variogram
from tests.studies import columns, write_job
from tests.support import BIN, ROOT, cli, launch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])
REFERENCE = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")


def script(page):
    return "".join(re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


def merged(table, changes):
    """Return a table with these keys put in, at any depth."""
    return table | {
        key: merged(table.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }


def follow_study(name, folder, run):
    """Do as a worked study says: run each script, and put each TOML box into the job. Return the output."""
    text, job, printed = (ROOT / "docs" / name).read_text(encoding="utf-8"), folder / "job.toml", ""
    for language, box in re.findall(r"```(sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "sh":
            printed += run(box)
        else:
            job.write_text(tomlkit.dumps(merged(tomllib.loads(job.read_text()), tomllib.loads(box))))
    return printed


def assert_figures_as_shown(name, printed, *labels):
    """The first row that starts with each label has the page's figures, but for another CPU's rounding."""
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for label in labels:
        shown, found = (
            [float(each) for each in re.findall(r"\d[\d.]*", re.search(rf"^{label} .*", text, re.M)[0])]
            for text in (page, printed)
        )
        assert found[: len(shown)] == pytest.approx(shown, rel=0.05), label


def test_the_lens_study_and_its_commands_run(tmp_path, monkeypatch, capsys):
    """The three studies that repeat a run are cut short. The statement is made as the page says."""
    monkeypatch.chdir(folder := shutil.copytree(ROOT / "inputs" / "lens", tmp_path / "lens"))
    monkeypatch.setenv("HPCSIM_FITS", str(tmp_path / "fits"))
    shorter = {
        "validate": {"--folds": "2"},
        "spacing": {"--spacings": "60", "--truths": "1", "--set": "simulation.realizations=10"},
        "infill": {"--trials": "200"},
    }

    def run(box):
        for name, *arguments in commands_in(box):
            COMMANDS[name](parser := ArgumentParser())
            parser.parse_args(arguments)
            for option, value in shorter.get(name, {}).items():
                at = arguments.index(option) if option in arguments else len(arguments)
                arguments[at : at + 2] = option, value
            assert main([name, *arguments]) == 0, arguments
        return capsys.readouterr().out

    printed = follow_study("lens.md", folder, run)
    assert re.search(r"Verdict: (\d+) of \1 checks pass", printed)
    assert_figures_as_shown("lens.md", printed, "The body dips", "Volume of ore:", "stopes, Indicated")
    assert len(pd.read_csv("infill/infill.csv")) == 8


def test_the_lens_s_tables_are_those_of_their_script():
    tables = runpy.run_path(str(ROOT / "inputs" / "lens" / "make.py"))["tables"](np.random.default_rng(1))
    for name, table in tables.items():
        kept = pd.read_csv(ROOT / "inputs" / "lens" / f"{name}.csv")
        pd.testing.assert_frame_equal(kept, table, check_dtype=False, atol=0.0051)


def test_the_tutorial_runs_as_written(tmp_path):
    folder = shutil.copytree(ROOT / "inputs" / "holes", tmp_path / "holes")
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}

    def run(box):
        done = launch(["bash", "-ec", box], cwd=folder, env=environment, timeout=900)
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed = follow_study("tutorial.md", folder, run)
    assert re.search(r"Verdict: (\d+) of \1 checks pass", printed)
    assert all(
        (folder / name).stat().st_size > 10_000
        for name in ("blocks.csv", "summary.vti", "explore/index.html", "spacing/index.html")
    )
    assert_figures_as_shown("tutorial.md", printed, "Domain lens:", "shell, Indicated", "The shell ")


def commands(page):
    return commands_in(script(page))


def commands_in(text):
    """The words that follow `hpcsim` in each line of a script."""
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words[words.index("hpcsim") + 1 :] for words in lines if "hpcsim" in words[:-1]]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The files that the manual's commands name."""
    folder = shutil.copytree(ROOT / "inputs" / "holes", tmp_path_factory.mktemp("manual") / "files")
    random = np.random.default_rng(0)
    points, grades = random.uniform(0, [120, 80, 40], (110, 3)), random.uniform(1, 9, (3, 110))
    samples = pd.DataFrame(columns(points, Fe=53 + grades[0], SiO2=grades[1], Cu=grades[2]))
    samples[100:].to_csv(folder / "new.csv", index=False)
    pd.DataFrame({"month": np.arange(384) // 100}).to_csv(folder / "plan.csv", index=False)
    (folder / "planned.csv").write_text("hole,x,y,z,azimuth,dip,length\nP1,60,40,40,90,-60,40\n")
    (folder / "mill.csv").write_text("period,tonnes,Fe\n0,180000,59.1\n1,165000,58.8\n")
    tables = {
        "grid": {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [12, 8, 4]},
        "simulation": {"realizations": 20, "method": "turning-bands"},
        "variables": {name: {"variogram": variogram(50, 30, 20)} for name in ("Fe", "SiO2", "Cu")},
    }
    result = hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples[:100])))
    shutil.copy(result, folder / "week1.nc")
    hpcsim.make_report(result, folder / "report")
    write_data(folder)
    write_par(folder)
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if commands(page) and page.stem not in ("tutorial", "lens")],
    ids=lambda page: page.name,
)
def test_the_manual_s_commands_run(page, examples, tmp_path, monkeypatch):
    """On one rank, and with nothing handed to Slurm."""
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "files"))
    for name, *arguments in commands(page):
        COMMANDS[name](parser := ArgumentParser())
        options = parser.parse_args(arguments)
        if name == "scaling" and options.launcher:
            continue
        output = Path(getattr(options, "output", None) or ("result.nc" if name == "run" else "none"))
        shutil.rmtree(output) if output.is_dir() else output.unlink(missing_ok=True)
        if name == "submit":
            Path("result.nc").unlink(missing_ok=True)
            shutil.rmtree("report", ignore_errors=True)
            arguments.append("--dry-run")
        if name == "scaling":  # Its ranks cannot be started from within this one.
            done = cli(name, *arguments)
            assert done.returncode == 0, done.stderr
        else:
            assert main([name, *arguments]) == 0, arguments


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_lists_a_command_s_options_and_no_others(name):
    COMMANDS[name](parser := ArgumentParser(add_help=False))
    assert f"| `hpcsim {name} " in REFERENCE
    listed = "run" if name == "progress" else name
    usages = re.findall(rf"^\| `hpcsim {listed} (.*?)` \|", REFERENCE, re.MULTILINE)
    rows = re.findall(r"^\| (`--.*?) \| (.*?) \|", REFERENCE, re.MULTILINE)
    text = " ".join(usages + [options for options, commands in rows if f"`{listed}`" in commands])
    assert set(re.findall(r"--[\w-]+", text)) == set(re.findall(r"--[\w-]+", parser.format_usage()))


@every_page
def test_named_benchmarks_files_and_targets_exist(page):
    text = page.read_text(encoding="utf-8")
    modules = [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    for path in modules + re.findall(r"[` ]((?:hpcsim|inputs|jobs|tests)/[\w/.*-]*[\w*])", text):
        assert list(ROOT.glob(path)), path
    for target in re.findall(r"(?:`|^)make ([\w-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text(encoding="utf-8"), target


def test_the_readme_s_table_lists_every_page():
    table = PAGES[0].read_text(encoding="utf-8").split("\n## Manual\n")[1]
    assert set(re.findall(r"\]\(docs/([^)#]+)", table)) == {page.name for page in PAGES[1:]}


@every_page
def test_links_lead_to_pages_and_headings(page):
    links = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]

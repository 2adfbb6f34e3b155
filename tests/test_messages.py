"""Messages are data: each is worded where it is made, and nothing rewrites or searches its text."""

import ast
import pickle
import re
from contextlib import closing

import netCDF4
import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from hpcsim.errors import (
    InputError,
    called_from_shell,
    called_without_job,
    command,
    option,
    override,
    rounded,
    table_setting,
)
from hpcsim.journal import Journal, Note, Option
from hpcsim.results.format import read_notes
from tests import small_study
from tests.studies import write_job
from tests.support import ROOT

PACKAGE = ROOT / "hpcsim"
ONLY_IN_A_SHELL = ("cli/", "tools/scaling/", "tools/slurm.py")
WORDED_FOR_THE_CALLER = {"option", "option_text", "override", "command", "by_caller", "table_setting"}


@pytest.mark.parametrize(
    ("spell", "shell", "python"),
    [
        (lambda: option("min_length"), "--min-length", "`min_length`"),
        (lambda: option("overrides"), "--set", "`overrides`"),
        (lambda: option("overwrite", True), "--overwrite", "overwrite=True"),
        (lambda: option("unsampled", 0), "--unsampled 0", "unsampled=0"),
        (lambda: option("dip_from", "level"), "--dip-from level", 'dip_from="level"'),
        (lambda: option("missing", [np.float64(-99)]), "--missing -99", "missing=[-99]"),
        (
            lambda: option("columns", {"x": "E", "y": "N"}),
            "--column x=E --column y=N",
            'columns={"x": "E", "y": "N"}',
        ),
        (
            lambda: override("report.schedule=false"),
            "--set report.schedule=false",
            "override report.schedule=false",
        ),
        (lambda: command("report"), "`hpcsim report`", "`hpcsim.make_report`"),
        (lambda: table_setting("missing", [-9.5]), "`missing = [-9.5]`", "`missing = [-9.5]`"),
        (
            lambda: Note("Too slow.", answer=Option("groups")).worded,
            "Too slow. See --groups.",
            "Too slow. See `groups`.",
        ),
    ],
)
def test_each_caller_gets_its_own_spelling(spell, shell, python):
    with called_from_shell():
        assert spell() == shell
    assert spell() == python


def test_a_tool_without_a_job_names_an_option_for_a_table_s_setting():
    with called_from_shell(), called_without_job():
        assert table_setting("missing", [-9.5]) == "--missing -9.5"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (11503.2, "11500"),
        (-2.5, "-2.5"),
        (1.23456e-5, "0.00001235"),
        (0, "0"),
        (1e30, "1e+30"),
        (np.nan, "nan"),
    ],
)
def test_a_rounded_number_has_no_needless_exponent(value, text):
    assert rounded(value, 4) == text


def test_an_error_crosses_ranks_with_its_wording():
    with called_from_shell():
        error = InputError("it is taken", f"Give {option('overwrite', True)}.", "a.nc", option("output"))
    assert str(pickle.loads(pickle.dumps(error))) == "a.nc, --output: it is taken. Give --overwrite."


def test_a_warning_moves_tonnage_grade_and_metal_unless_it_says_otherwise():
    journal = Journal()
    journal.note("a")
    journal.warn("b")
    journal.warn("c", affects=["range"])
    assert [note.affects for note in journal.entries] == [(), ("tonnage", "grade", "metal"), ("range",)]


@pytest.mark.parametrize("name", ["line 12", "--overwrite", "give --restart", "A 1.5e+04 B", "`missing`"])
def test_a_user_s_text_is_never_rewritten(name, caplog):
    collar = pd.DataFrame({"hole": [name], "x": [0.0], "y": [0.0], "z": [0.0]})
    assay = pd.DataFrame({"hole": name, "from": [0, 4, 8], "to": [5, 8, 9], "rock": name, "Cu": [1, 2, None]})
    hpcsim.composite(collar, assay, 2, unsampled="missing")
    assert f"First: hole {name!r}, <assay> row 1," in caplog.text
    assert f"of the core ({name} 11.1%)" in caplog.text
    with pytest.raises(InputError) as refusal:
        hpcsim.composite(collar, assay.assign(Cu=[1, name, 2]), 2, grades="Cu")
    assert f"<assay>, row 1, column 'Cu': {name!r} is not a number" in str(refusal.value)


def test_a_result_keeps_its_notes_as_data_and_the_same_for_either_caller(tmp_path):
    samples = pd.DataFrame(small_study.samples())
    samples.loc[5, "x"] = np.nan
    job = write_job(tmp_path, small_study.tables(v={"clip": True}, simulation={"realizations": 2}), samples)
    setting = "variables.v.limits=[2, 9]"
    assert main(["run", str(job), "--set", setting, "--output", str(tmp_path / "shell.nc")]) == 0
    python = hpcsim.simulate(hpcsim.load_job(job, [setting]))
    with closing(netCDF4.Dataset(tmp_path / "shell.nc")) as file:
        notes = read_notes(file)
        assert (file.log, file.notes) == (python.log, python.notes)
    assert "\n".join(note.line for note in notes) == python.log
    assert [note.subject for note in notes if note.is_warning] == ["samples.csv", "v"]
    assert "(variables.v.limits)" in python.log


def test_an_older_result_s_log_becomes_notes():
    with netCDF4.Dataset("old.nc", "w", diskless=True) as file:
        file.log = "Grid: 2 x 2 blocks\nwarning: v: all samples are 1."
        warning = Note("v: all samples are 1.", "warning", subject="v", topic="all samples are N")
        assert read_notes(file) == [Note("Grid: 2 x 2 blocks"), warning]


def spelt_out(source):
    """Find the lines whose texts spell an option or a command as a shell does. Docstrings may."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings
        if is_text and re.search(r"(?<![\w-])--(?!mpi=)[a-z]|`hpcsim [a-z]", node.value):  # srun has --mpi.
            yield node.lineno


def worded_on_import(source):
    """Find the lines that word a message while the module loads, when the caller is not known."""
    for statement in ast.parse(source).body:
        for node in ast.walk(statement) if isinstance(statement, ast.Assign | ast.AnnAssign) else ():
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in WORDED_FOR_THE_CALLER:
                yield node.lineno


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        (spelt_out, 'remedy = f"Give --overwrite for {file}."'),
        (worded_on_import, 'ADVICE = option("memory")'),
    ],
)
def test_no_message_is_worded_for_one_caller_alone(check, fault):
    assert [*check(fault)] == [1]
    names = [file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py")]
    found = [
        f"{name}:{line}"
        for name in names
        if not name.startswith(("errors.py", *ONLY_IN_A_SHELL))
        for line in check((PACKAGE / name).read_text(encoding="utf-8"))
    ]
    assert len(names) > 100 and found == []

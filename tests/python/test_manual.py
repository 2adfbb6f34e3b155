"""The names of the package are listed and described, and the manual's example runs."""

import inspect
import re
import shutil

import pandas as pd
import pytest

import hpcsim
from hpcsim.workflow.result import Result
from tests.studies import write_job
from tests.support import ROOT

PAGE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
NEW = ["simulate", "check", "explore", "composite", "export", "open_result"]


def test_the_reference_lists_the_python_interface():
    rows = dict(re.findall(r"^\| `(?!result\.)(\w+)(.*?)` \|", PAGE, re.MULTILINE))
    members = {name for name in vars(Result) if not name.startswith("_")}
    assert set(re.findall(r"^\| `result\.(\w+)", PAGE, re.MULTILINE)) == members
    assert set(rows) == set(hpcsim.__all__)
    for name, documented in rows.items():
        if inspect.isfunction(function := getattr(hpcsim, name)):
            bare = [
                each.replace(annotation=each.empty)
                for each in inspect.signature(function).parameters.values()
            ]
            assert documented == str(inspect.Signature(bare)), name


@pytest.mark.parametrize("name", [*NEW, "run", "load_job", "update", "make_report"])
def test_a_name_shows_and_its_docstring_covers_its_parameters(name):
    assert name in dir(hpcsim)
    function = getattr(hpcsim, name)
    summary, _, rest = inspect.getdoc(function).partition("Parameters\n----------\n")
    headings = re.findall(r"^\w.*", rest.partition("\n\n")[0], re.MULTILINE)
    described = {each for heading in headings for each in heading.split(", ")}
    parameters = set(inspect.signature(function).parameters)
    assert described <= parameters <= described | set(re.findall(r"`(\w+)`", summary))


def test_the_examples_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := shutil.copytree(ROOT / "inputs" / "holes", tmp_path / "holes"))
    in_memory, on_disk = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(in_memory, names := {})
    blocks, samples = names["blocks"], names["samples"]
    for axis in "xyz":
        assert samples[axis].between(*blocks[axis].values[[0, -1]] + [-10, 10]).mean() > 0.9
    assert blocks.Zn.mean() == pytest.approx(samples.Zn.mean(), rel=0.1)
    assert names["chance"].min() < 0.1 < 0.9 < names["chance"].max()
    write_job(folder, names["job"], samples)
    exec(on_disk, names)
    table = pd.read_csv("blocks.csv")
    assert table.iloc[:, -1].to_numpy() == pytest.approx(blocks.Zn[4].values.ravel(), rel=1e-5)

"""Rules of the design that import-linter cannot see, checked in the sources."""

import ast
import re
import tomllib

import pytest

from hpcsim.methods import METHODS
from tests.imports import circles, import_graph
from tests.support import ROOT

PACKAGE = ROOT / "hpcsim"


def places(check, files):
    assert files
    return [
        f"{file.relative_to(ROOT)}:{line}"
        for file in files
        for line in check(file.read_text(encoding="utf-8"))
    ]


def names_a_method(node):
    return any(isinstance(each, ast.Constant) and each.value in METHODS for each in ast.walk(node))


def method_comparisons(source):
    """Lines that compare or match with a method's name, or keep a list or table of names to do so."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        match node:
            case ast.Compare() | ast.MatchValue():
                is_found = names_a_method(node)
            case ast.Dict(keys=items) | ast.Tuple(elts=items) | ast.List(elts=items) | ast.Set(elts=items):
                is_found = any(isinstance(item, ast.Constant) and names_a_method(item) for item in items)
            case ast.Call(func=ast.Attribute(attr="startswith" | "endswith")):
                is_found = names_a_method(node)
            case _:
                is_found = False
        if is_found or (isinstance(node, ast.Compare) and re.search(r"method\.name\b", ast.unparse(node))):
            yield node.lineno


def geology_mentions(source):
    """Lines with such a name or text. Comments and docstrings may speak of anything."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {
        node.value for node in nodes if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    }
    for node in nodes:
        words = " ".join(value for _, value in ast.iter_fields(node) if isinstance(value, str))
        if node not in docstrings and re.search(r"geolog|rock", words, re.IGNORECASE):
            yield node.lineno


def test_only_methods_and_jobs_compare_with_a_method_s_name():
    files = [
        file for file in PACKAGE.rglob("*.py") if file.relative_to(PACKAGE).parts[0] not in ("methods", "job")
    ]
    assert places(method_comparisons, files) == []


def test_the_engine_knows_no_geology():
    assert places(geology_mentions, list((PACKAGE / "engine").rglob("*.py"))) == []


def test_no_modules_import_each_other_in_a_circle():
    """The layers allow one within a package."""
    graph = import_graph(PACKAGE)
    assert "hpcsim.io.tables.rows" in graph["hpcsim.io.tables.reader"]  # Within a function.
    assert circles(graph) == []


@pytest.mark.parametrize(
    ("sources", "circle"),
    [
        ({"a": "from p.b import x", "b": "from p.a import y"}, "a b"),
        ({"a": "from p.b import x", "b": "def f():\n from p.a import y"}, "a b"),
        ({"a": "from p.b import x", "b": "if TYPE_CHECKING:\n from p.a import Y"}, "a b"),
        ({"a": "import p.b", "b": "from p import a"}, "a b"),
        ({"a": "from .b import x", "b": "from . import a"}, "a b"),
        ({"a": "import p.b", "b": "importlib.import_module('p.a')"}, "a b"),
        ({"q/__init__": "from p.q.a import x", "q/a": "from p.q import y"}, "q q.a"),
        ({"a": "from p.q.b import x", "q/__init__": "from p.a import y", "q/b": ""}, "a q"),
        ({"q/__init__": "from p.q.a import x", "q/a": "from p.q import b\nimport p.q.b", "q/b": ""}, ""),
    ],
)
def test_hidden_circles_are_found(sources, circle, tmp_path):
    for name, source in {"__init__": "", **sources}.items():
        (file := tmp_path / "p" / f"{name}.py").parent.mkdir(exist_ok=True)
        file.write_text(source)
    found = {name for each in circles(import_graph(tmp_path / "p")) for name in each.split(" -> ")}
    assert found == {f"p.{name}" for name in circle.split()}


def test_fitting_opens_no_file():
    """It asks `inputs` for what a file holds."""
    graph = import_graph(PACKAGE)
    used = {each for name in graph if name.startswith("hpcsim.fitting") for each in graph[name]}
    assert not [name for name in used if name.startswith(("hpcsim.io.domains", "hpcsim.io.meshes"))]
    readers = re.compile(r"\b(read_table|open_table|read_bytes|read_text|open)\(")
    assert not [file for file in (PACKAGE / "fitting").glob("*.py") if readers.search(file.read_text())]


@pytest.mark.parametrize(
    ("check", "source", "is_found"),
    [
        (method_comparisons, 'name == "sgs"', True),
        (method_comparisons, 'SLOW = {"spectral": 2}', True),
        (method_comparisons, 'match name:\n case "random-walk": pass', True),
        (method_comparisons, "model.method.name in SLOW", True),
        (method_comparisons, 'keys.get("method", "sgs")', False),
        (geology_mentions, "if model.geology: pass", True),
        (geology_mentions, "def draw(rock_types): pass", True),
        (geology_mentions, 'read("geology")', True),
        (geology_mentions, '"""Such as geology."""  # Or rock types.', False),
    ],
)
def test_the_checks_find_what_they_should(check, source, is_found):
    assert bool(list(check(source))) == is_found


def test_the_page_on_the_architecture_names_only_what_exists():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    source = "".join(file.read_text("utf-8") for file in PACKAGE.rglob("*.py"))
    known = {*re.findall(r"(?:class|def) (\w+)", source), *re.findall(r"^(\w+)(?::.*)? =", source, re.M)}
    known |= {each.stem for each in PACKAGE.rglob("*")} | {*re.findall(r'"(HPCSIM_\w+)"', source)}
    named = {name for each in re.findall(r"`([\w.]+)`", page) for name in each.split(".")}
    assert named - known <= {"hpcsim", "pyproject", "toml", "submit", "HPCSIM_TEST_DATA"}


def test_the_page_on_the_architecture_has_the_layers_that_lint_enforces():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("## Layers")[1].split("\n## ")[0]
    rows = [" | ".join(re.findall(r"\w+", each)) for each in re.findall(r"^\| (`.*?) \|", page, re.M)]
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert rows == settings["tool"]["importlinter"]["contracts"][0]["layers"]

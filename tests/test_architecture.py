"""Rules of the design that import-linter cannot see, checked in the sources."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from hpcsim.methods import METHODS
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
    imports = {}
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in PACKAGE.rglob("*.py")
    }
    for name, file in files.items():
        body = ast.parse(file.read_text(encoding="utf-8")).body
        imports[name] = {
            inner if (inner := f"{node.module}.{each.name}") in files else node.module
            for node in body
            if isinstance(node, ast.ImportFrom)
            for each in node.names
        }
    TopologicalSorter(imports).prepare()


def test_the_workflow_stays_short():
    files = (PACKAGE / "workflow").rglob("*.py")
    assert 0 < sum(len(file.read_text(encoding="utf-8").splitlines()) for file in files) < 1000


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

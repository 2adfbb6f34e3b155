"""docs/validation.md lists every check, with the numbers that its limit has in the code."""

import ast
import re
from importlib import import_module

from tests.support import ROOT

PAGE = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
TREES = {path.stem: ast.parse(path.read_text("utf-8")) for path in (ROOT / "hpcsim" / "checks").glob("*.py")}


def calls(tree, name):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Call) and ast.unparse(node.func) == name]


def numbers(node, function, constants):
    """Return the numbers in an expression, following constants and the function's variable `limit`."""
    match node:
        case ast.Constant(value=int() | float()):
            return {node.value}
        case ast.BinOp(op=ast.Pow()):  # The page writes a root as a sign.
            parts = [node.left]
        case ast.Name(id="limit" | "limits"):
            parts = assigned(function, node.id)
        case ast.Name() if node.id.isupper():
            return {constants[node.id]}
        case _:
            parts = ast.iter_child_nodes(node)
    return {number for part in parts for number in numbers(part, function, constants)}


def assigned(function, name):
    """Yield each expression that a function assigns to this name."""
    for node in ast.walk(function):
        if isinstance(node, ast.Assign):
            targets, values = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
            yield from (
                value for each, value in zip(targets, values, strict=False) if ast.unparse(each) == name
            )


def coded_limits():
    """Yield the name of each check that the code makes, and the numbers in its limit and its ceiling."""
    for module, tree in TREES.items():
        constants = vars(import_module(f"hpcsim.checks.{module}"))
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            for call in calls(function, "Check.of"):
                name, _, _, limit, *rest = call.args
                found = numbers(ast.List([limit, *rest[2:3]]), function, constants)
                if isinstance(name, ast.Constant):
                    yield name.value, found
                elif found:  # A helper makes several checks, and its callers give their names.
                    for use in (use for other in TREES.values() for use in calls(other, function.name)):
                        name, *given = (each for each in use.args if isinstance(each, ast.Constant))
                        yield name.value, found | numbers(ast.List(given), function, constants)


def test_the_page_has_every_check_with_the_numbers_of_its_limit():
    rows = re.findall(
        r"^\| `(\w+)` \| .* \| (.*) \|$", PAGE.split("\n## Checks of a result")[1], re.MULTILINE
    )
    documented = {name: {*map(float, re.findall(r"\d+(?:\.\d+)?", limit))} - {1} for name, limit in rows}
    coded = [(name, found - {1}) for name, found in coded_limits()]
    assert set(documented) == {name for name, _ in coded}
    assert [(name, documented[name]) for name, _ in coded] == coded

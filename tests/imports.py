"""Who imports whom in a package, read from its sources. Imports that never run at the top count too."""

import ast
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path


def import_graph(package: Path) -> dict[str, set[str]]:
    """Return the modules of the package that each of them imports."""
    files = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): file
        for file in package.rglob("*.py")
    }
    graph = {}
    for name, file in files.items():
        home = ".".join(file.parent.relative_to(package.parent).parts)
        named = set(_imported(ast.parse(file.read_text(encoding="utf-8")), home, files))
        # Importing a.b.c runs a.b first, unless the importer lies within a.b, which has then begun to run.
        entered = {outer for each in named for outer in _packages_of(each)} - {name, *_packages_of(name)}
        graph[name] = (named | entered) & files.keys()
    return graph


def circles(graph: dict[str, set[str]]) -> list[str]:
    """Return circles such as "a -> b -> a", until breaking one import in each would leave none."""
    graph, found = {name: set(imported) for name, imported in graph.items()}, []
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            found.append(" -> ".join(circle))
            graph[circle[0]].remove(circle[1])
        else:
            return found


def _imported(tree: ast.AST, home: str, modules: dict[str, Path]) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Import():
                yield from (each.name for each in node.names)
            case ast.ImportFrom():
                outer = resolve_name("." * node.level + (node.module or ""), home)
                for each in node.names:
                    yield inner if (inner := f"{outer}.{each.name}") in modules else outer
            case ast.Call(args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(node.func).endswith(("import_module", "__import__")):
                    yield resolve_name(name, home)


def _packages_of(name: str) -> list[str]:
    return [name[:at] for at, letter in enumerate(name) if letter == "."]

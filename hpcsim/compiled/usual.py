"""The kernels that most runs need, with the types of their arguments.

A kernel's types are known only when it is first called. With this list, a rank that waits for one kernel
can compile another meanwhile. It is only a hint: an entry that is out of date is passed over or compiled in
vain, and is never called. `python -m benchmarks.first_run --record` writes it.
"""

import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import types
from numba.core.types.containers import BaseNamedTuple, BaseTuple

LIST = Path(__file__).with_name("usual.jsonl")


@dataclass(frozen=True)
class Usual:
    """A kernel that most runs need, with one set of its argument types."""

    kernel: str  # Its module and name.
    seconds: float  # The time that it takes to compile.
    arguments: list[Any]  # The arguments' types, as `spell` writes them.

    def signature(self) -> tuple[types.Type, ...]:
        """Return the types of the arguments. Raise LookupError if a class of theirs is not imported."""
        return tuple(map(_read, self.arguments))


@cache
def usual_kernels() -> list[Usual]:
    """Return the kernels that most runs need, as usual.jsonl lists them."""
    return [Usual(*json.loads(line)) for line in LIST.read_text(encoding="utf-8").splitlines()]


def write_usual(entries: Iterable[Usual]) -> None:
    """Replace usual.jsonl with these kernels, sorted."""
    lines = [json.dumps([each.kernel, each.seconds, each.arguments]) + "\n" for each in entries]
    LIST.write_text("".join(sorted(lines)), encoding="utf-8")


def spell(kind: types.Type) -> Any:
    """Return the type of a number, an array or a tuple in a form that JSON can hold."""
    if isinstance(kind, BaseNamedTuple):
        return {f"{kind.instance_class.__module__}.{kind.instance_class.__name__}": [*map(spell, kind)]}
    if isinstance(kind, BaseTuple):
        return [*map(spell, kind)]
    if isinstance(kind, types.Array):
        return f"{spell(kind.dtype)} {kind.ndim} {kind.layout}{'' if kind.mutable else ' readonly'}"
    return "boolean" if kind == types.boolean else str(kind)


def _read(spelt: Any) -> types.Type:
    """Return the numba type that `spell` has written as `spelt`."""
    if isinstance(spelt, dict):
        [(path, items)] = spelt.items()
        module, _, name = path.rpartition(".")
        return BaseTuple.from_types([*map(_read, items)], vars(sys.modules[module])[name])
    if isinstance(spelt, list):
        return BaseTuple.from_types([*map(_read, spelt)])
    name, *array = spelt.split()
    if not array:
        return vars(types)[name]
    return types.Array(vars(types)[name], int(array[0]), array[1], readonly="readonly" in array)

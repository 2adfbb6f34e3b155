"""Which columns a name in the job can mean."""

import re
import unicodedata

# Only these endings: X must not find Xenotime.
_AXIS = re.compile(r"([xyz])[-_]?(?:loc|location|coord|coordinate|pos|position)")


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def first_word(name: str) -> str:
    return folded(re.split(r"[\s,:(\[]", name.strip(), maxsplit=1)[0])


def matching(wanted: str, names: list[str]) -> list[int]:
    """The positions of the names that match best: exactly, but for case and spacing, or by first word."""
    if not (key := folded(wanted)):
        return []
    for match in (
        lambda name: name == wanted,
        lambda name: folded(name) == key,
        lambda name: first_word(name) == key,
        lambda name: (axis := _AXIS.fullmatch(first_word(name))) and axis[1] == key,
    ):
        if found := [at for at, name in enumerate(names) if match(name)]:
            return found
    return []

"""Which columns a name in the job can mean."""

import re
import unicodedata

# Only these endings: X must not find Xenotime.
_AXIS = re.compile(r"([xyz])[-_]?(?:loc|location|coord|coordinate|pos|position)")


def folded(name: str) -> str:
    """Return a name in lower case and without spaces or underscores, for comparison."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def first_word(name: str) -> str:
    """Return a name up to its first space, comma, colon or bracket, in its `folded` form."""
    return folded(re.split(r"[\s,:(\[]", name.strip(), maxsplit=1)[0])


def matching(wanted: str, names: list[str]) -> list[int]:
    """Return the positions of the `names` that match `wanted` best, or an empty list.

    An exact match is best, then one but for case and spacing, then one of the first word, and last a name
    such as Xlocation for x.
    """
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

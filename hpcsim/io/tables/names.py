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


_CENTRE = "c|cen|cent|cent(?:re|er|roid)|mid|world|loc|location|coord|coordinate|pos|utm"
_AXIS_NAMES = [
    re.compile(rf"(?:{_CENTRE})?(?:{words})(?:{_CENTRE})?(?:m|ft)?")
    for words in ("x|east|easting|este|leste", "y|north|northing|norte", "z|elev|elevation|rl|cota")
]


def axis_of(name: str) -> int | None:
    for spelling in (folded(re.sub(r"[(\[].*|[-.]", "", name)), first_word(name)):
        for axis, pattern in enumerate(_AXIS_NAMES):
            if pattern.fullmatch(spelling):
                return axis
    return None

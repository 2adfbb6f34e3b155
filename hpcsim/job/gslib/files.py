"""Where the files that a parameter file names are."""

from contextlib import suppress
from os.path import isfile
from pathlib import Path

from hpcsim.job.gslib.draft import Draft
from hpcsim.job.gslib.parameters import Parameters
from hpcsim.job.gslib.records import Record, Records


def working_folder(records: Records, given: Parameters) -> Path:
    """The current folder, as for sgsim, unless the inputs are only found from the file's own."""
    here, beside = Path.cwd(), records.path.absolute().parent
    inputs = [given.data] * (given.columns[3] > 0) + list(given.template or ())[:1]
    inputs += [given.reference] * (given.transform[0] == given.has_reference[0] == 1)
    inputs += [given.secondary] * (given.kriging[0] >= 2)
    for record in inputs:
        if _existing(here, record.name):
            break
        if _existing(beside, record.name):
            records.note(record, f"this is not found from the current folder, so paths start at {beside}")
            return beside
    return here


def find(draft: Draft, record: Record) -> Path | None:
    """The file, relative to the draft's folder, if it exists."""
    if found := _existing(draft.folder, record.name):
        return found
    wanted = draft.folder / record.name
    with suppress(OSError):  # Windows would have found it, so its absence is not meant.
        for other in wanted.parent.iterdir():
            if other.name.casefold() == wanted.name.casefold() and other.is_file():
                cause = f"there is no file {record.name!r}, but there is {other.name!r}"
                raise draft.refuse(record, cause, "Match the capitals.")
    return None


def require(draft: Draft, record: Record, meaning: str) -> Path:
    if found := find(draft, record):
        return found
    cause = f"{meaning} {record.name!r} does not exist"
    raise draft.refuse(record, cause, f"Check the path, which starts at {draft.folder}.")


def _existing(folder: Path, name: str) -> Path | None:
    """Some versions of sgsim end a name at its first blank. Path.is_file would raise on a long name."""
    return next((Path(each) for each in (name, name.partition(" ")[0]) if isfile(folder / each)), None)  # noqa: PTH113

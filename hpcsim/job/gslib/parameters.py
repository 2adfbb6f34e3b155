"""The order of the lines, in sgsim's two layouts and in that of SIMIRREG-LHS."""

import re

from hpcsim.errors import InputError
from hpcsim.job.gslib.records import Record, Records

_OTHER_PROGRAMS = re.compile(
    r"parameters\s+for\s+(backtr|declus|gamv?|ik3d|kb2d|kt3d|cokb3d|lusim|nscore|postsim|sasim|sisim|varmap|vmodel)\b",
    re.IGNORECASE,
)
_MOST_STRUCTURES = 100


class Parameters:
    """A record per line. Those that only some layouts have may be None."""

    def __init__(self, records: Records):
        if other := _OTHER_PROGRAMS.search(records.title):
            cause = f"this is a parameter file of {other[1].lower()}"
            place = f"line {records.title.count(chr(10), 0, other.start()) + 1}"
            raise InputError(cause, "Give one of sgsim or SIMIRREG-LHS.", records.path, place)
        self._read_data(records)
        self._read_transform(records)
        self._read_ensemble(records)
        self._read_search(records)
        self._read_model(records)

    def _read_data(self, records: Records) -> None:
        self.data = records.name("the data file")
        if len((first := records.ahead(1)[0]).values) == 5:
            cause = "there are five columns, as in GSLIB's first edition, whose lines have another order"
            remedy = "Rewrite the file for GSLIB 2, which has six: X, Y, Z, variable, weight and secondary."
            raise records.refuse(first, cause, remedy)
        self.columns = records.numbers("the columns for X, Y, Z, variable, weight and secondary", "iiiiii")
        self.trim = records.numbers("the trimming limits", "rr")
        self.template: tuple[Record, Record] | None = None
        name, limits = records.ahead(2)
        if not name.values and len(limits.values) == 2:
            self.template = records.name("the template"), records.numbers("the template's limits", "rr")

    def _read_transform(self, records: Records) -> None:
        self.transform = records.switch("the switch for the transform")
        self.table = records.name("the file for the transformation table")
        self.has_reference = records.switch("the switch for a reference distribution")
        self.reference = records.name("the file with the reference distribution")
        self.reference_columns = records.numbers("the reference's columns for variable and weight", "ii")
        self.limits = records.numbers("zmin and zmax", "rr")
        self.lower_tail = records.numbers("the lower tail's option and parameter", "ir")
        self.upper_tail = records.numbers("the upper tail's option and parameter", "ir")

    def _read_ensemble(self, records: Records) -> None:
        self.debug_level = records.numbers("the debugging level", "i")
        self.debug_file = records.name("the debugging file")
        self.output = records.name("the output file")
        self.realizations = records.numbers("the number of realizations", "i")
        self.axes = [records.numbers(f"n{axis}, {axis}mn and {axis}siz", "irr") for axis in "xyz"]
        self.seed = records.numbers("the seed", "i")
        self.classes = records.numbers("the number of classes", "i") if self.template else None

    def _read_search(self, records: Records) -> None:
        self.sample_counts = records.numbers("the least and most original data", "ii")
        self.node_count = records.numbers("the number of simulated nodes", "i")
        self.assign = records.switch("the switch that assigns data to nodes")
        self.multigrid = records.switch("the switch for multiple grids, with their number", "ii")
        self.octant = records.numbers("the most data per octant", "i")
        self.radii = records.numbers("the search radii", "rrr")
        self.angles = records.numbers("the search angles", "rrr")
        # Without the lookup table's line, the second line from here is a file's name.
        first, second = records.ahead(2)
        has_lookup = len(first.values) >= 3 and min(first.values[:3]) >= 1 and second.values
        self.lookup = (
            records.numbers("the size of the covariance lookup table", "iii") if has_lookup else None
        )

    def _read_model(self, records: Records) -> None:
        self.kriging = records.numbers("the kriging type, correlation and variance reduction", "irr", 2)
        self.secondary = records.name("the file with the secondary variable")
        self.secondary_column = records.numbers("the secondary variable's column", "i")
        self.nugget = records.numbers("the number of structures and the nugget", "ir")
        if not 1 <= (count := self.nugget.whole()) <= _MOST_STRUCTURES:
            remedy = f"Give 1 to {_MOST_STRUCTURES}. For a pure nugget, give one with a sill of 0."
            raise records.refuse(self.nugget, f"there are {count} structures", remedy)
        self.structures = [
            (
                records.numbers(f"the type, sill and angles of structure {number}", "irrrr"),
                records.numbers(f"the ranges of structure {number}", "rrr"),
            )
            for number in range(1, count + 1)
        ]
        if len((rest := records.ahead(1)[0]).values) > 1:
            records.warn(rest, f"nst is {count}, so the lines from here on are not read, as in sgsim")

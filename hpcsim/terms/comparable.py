"""The checks that two results can be compared, and the assumptions that comparing them takes."""

from collections.abc import Iterator

from hpcsim.errors import InputError, by_caller, option
from hpcsim.geometry.crs import reference_system
from hpcsim.geometry.grid import describe_extent
from hpcsim.job.reported import reported_names, units_of
from hpcsim.journal import Note
from hpcsim.resource.common_ground import have_common_ground
from hpcsim.terms.crossing import Version
from hpcsim.units import grade_share

SIDES = ("old", "new")


def check_comparable(old: Version, new: Version) -> None:
    """Refuse two results that have no grade or no ground in common, or whose units or coordinates clash."""
    _check_grades(old, new)
    _check_coordinates(old, new)
    if not have_common_ground(old.result.model, new.result.model):
        spans = [describe_extent(each.result.grid.extent(), each.job.dimension) for each in (old, new)]
        cause = (
            f"they have no simulated ground in common. The old grid spans {spans[0]}, and the new {spans[1]}"
        )
        raise _refusal(old, new, cause, "Give two results of one deposit, in the same coordinates.")
    for side, one, other in zip(SIDES, (old, new), (new, old), strict=True):
        if one.job.report.density is None and other.job.report.density is not None:
            cause = f"the {side} one has no density, so it states volumes where the other states tonnes"
            raise _refusal(old, new, cause, f"Give it one with {_setting(side, 'report.density=2.7')}.")


def assumptions_of_comparison(old: Version, new: Version) -> Iterator[Note]:
    """Yield a note for each unit or coordinate system that only one of the two results states."""
    grids = old.result.grid, new.result.grid
    if bool(grids[0].units) != bool(grids[1].units):
        yield Note("Only one of the grids states its unit of length. The other is taken to have the same.")
    if bool(grids[0].crs) != bool(grids[1].crs):
        yield Note("Only one of the grids states its coordinate system. The other is taken to have the same.")
    for name in _common(old, new):
        if bool(units_of(old.job, name)) != bool(units_of(new.job, name)):
            yield Note(f"Only one result states the units of {name}. The other is taken to have the same.")


def _check_grades(old: Version, new: Version) -> None:
    """Refuse two results that have no grade in common, or that have one in different units."""
    if not old.job.variables.keys() & new.job.variables.keys():
        had, has = (", ".join(each.job.variables) or "none" for each in (old, new))
        cause = f"they have no grade in common: the old one has {had}, and the new one has {has}"
        raise _refusal(old, new, cause, "Grades are matched by their names in [variables].")
    for name in _common(old, new):
        was, now = units_of(old.job, name).strip(), units_of(new.job, name).strip()
        if was and now and (grade_share(was) or was.casefold()) != (grade_share(now) or now.casefold()):
            remedy = (
                "No values are converted, so run one of them again in the other's units. "
                f"If only the name is wrong, mend it with {_setting('old', f'report.units.{name}=UNITS')}."
            )
            raise _refusal(old, new, f"{name} is in {was} in the old one, and in {now} in the new", remedy)


def _check_coordinates(old: Version, new: Version) -> None:
    """Refuse two results whose dimensions, coordinate systems or units of length differ."""
    was, now = old.result.grid, new.result.grid
    remedy = "No coordinates are converted, so run one of them again in those of the other."
    if was.dimension != now.dimension:
        cause = f"the old one is {was.dimension}-D, and the new one is {now.dimension}-D"
        raise _refusal(old, new, cause, "Give two results that are both 2-D or both 3-D.")
    if was.crs and now.crs:
        systems = [reference_system(each.crs).to_2d() for each in (was, now)]
        if not systems[0].equals(systems[1], ignore_axis_order=True):
            cause = f"the old grid is in {was.crs:.60}, and the new one is in {now.crs:.60}"
            raise _refusal(old, new, cause, remedy)
    # A density takes lengths of no stated unit for metres.
    are_weighed = old.job.report.density is not None
    lengths = [each.units or ("m" if are_weighed else "") for each in (was, now)]
    if all(lengths) and lengths[0] != lengths[1]:
        cause = f"the old lengths are in {lengths[0]}, and the new in {lengths[1]}"
        if not (was.units and now.units):
            remedy = "A grid with no grid.units counts as in m. Set that key, and run its job again."
        raise _refusal(old, new, cause, remedy)


def _common(old: Version, new: Version) -> list[str]:
    """Return the names of the variables that both results report."""
    return [name for name in reported_names(new.job) if name in reported_names(old.job)]


def _setting(side: str, setting: str) -> str:
    """Return the option that gives a `setting` to one of the results alone, as the caller spells it."""
    return by_caller(shell=f"{option(f'set_{side}')} {setting}", python=f'set_{side}=["{setting}"]')


def _refusal(old: Version, new: Version, cause: str, remedy: str) -> InputError:
    names = (str(each.result.path or each.result.name) for each in (old, new))
    return InputError(cause, remedy, place=" and ".join(names))

"""The lines on the search, the kriging and the variogram."""

from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.job.gslib.files import VARIABLE, Draft, require
from hpcsim.job.gslib.records import Parameters, Record

_KRIGINGS = ("simple", "ordinary", "local-mean", "external-drift", "collocated")
_SHAPES = {1: "spherical", 2: "exponential", 3: "gaussian"}
_UNSUPPORTED = {4: "the power model has no sill", 5: "the hole effect is not supported"}
_THIN = 1e-3  # What stands for a range of 0, in node spacings.
_ENDLESS = 1e6  # What stands for any longer range, in lengths of the grid.


def add_search(draft: Draft, given: Parameters, dimension: int) -> None:
    key, nodes, counts = ("search",), given.node_count, given.sample_counts
    radii, angles = _ellipsoid(draft, given, given.radii, given.angles.values, dimension)
    draft.set(key, given.radii, radii=radii)
    draft.set(key, given.angles, angles=angles)
    draft.set(key, nodes, max_nodes=nodes.whole())
    has_octants = given.octant[0] > 0
    if "samples" not in draft.tables:
        if has_octants:
            draft.warn(given.octant, "the limit per octant applies to data alone, and there are none")
        return
    if given.assign[0]:
        draft.set(("samples",), given.assign, move_to_nodes=True)
        draft.set(key, nodes, max_samples=nodes.whole())
        draft.note(counts, "these counts are not used when data are assigned to nodes, as in sgsim")
        draft.note(nodes, f"a node is kriged from up to {nodes[0]:g} data and as many simulated nodes")
        draft.note(given.assign, "any data outside the grid stay there, where sgsim moves them to its edge")
    else:
        draft.set(key, counts, min_samples=max(counts.whole(), 0), max_samples=counts.whole(1))
    if has_octants:
        draft.set(key, given.octant, per_octant=given.octant.whole())
        draft.note(given.octant, "the limit per octant applies to data, and not to simulated nodes")
    else:
        draft.set(key, given.octant, spread=False)


def add_kriging(draft: Draft, given: Parameters) -> None:
    record, key = given.kriging, (*VARIABLE, "secondary")
    if not 0 <= (kind := record.whole()) < len(_KRIGINGS):
        raise draft.refuse(record, f"there is no kriging type {kind}", "Give 0, 1, 2, 3 or 4.")
    draft.set(("simulation",), record, kriging=_KRIGINGS[kind])
    if "samples" in draft.tables and given.columns[5] > 0 and kind != 3:
        draft.note(given.columns, "only kriging type 3 uses the data's secondary column, as in sgsim")
    if kind < 2:
        return
    draft.set(
        key, given.secondary, file=require(draft, given.secondary, "the secondary file"), grid_order=True
    )
    draft.set(key, given.secondary_column, column=given.secondary_column.whole())
    if kind == 3 and "samples" in draft.tables and given.columns[5] > 0:
        draft.set(key, given.columns, sample_column=given.columns.whole(5))
    if kind == 4:
        if len(record.values) < 2:
            raise draft.refuse(record, "collocated cokriging needs a correlation", "Give it after the 4.")
        draft.set(key, record, correlation=record[1])
        if record.values[2:] not in ((), (1,)):
            draft.set(key, record, score_factor=record[2])
            draft.note(record, "the variance reduction multiplies the secondary's scores, as in sgsim")


def add_variogram(draft: Draft, given: Parameters, dimension: int) -> None:
    key = (*VARIABLE, "variogram")
    structures: list[dict[str, object]] = []
    for first, second in given.structures:
        if first[1] == 0:
            draft.note(first, "this structure has a sill of 0, and is left out")
            continue
        if (kind := first.whole()) not in _SHAPES:
            cause = _UNSUPPORTED.get(kind, f"there is no structure of type {kind}")
            raise draft.refuse(first, cause, "Give 1 (spherical), 2 (exponential) or 3 (Gaussian).")
        ranges, angles = _ellipsoid(draft, given, second, first.values[2:], dimension)
        place = (*key, "structures", len(structures))
        draft.lines |= {place: first.line, (*place, "ranges"): second.line}
        structures.append({"type": _SHAPES[kind], "sill": first[1], "ranges": ranges, "angles": angles})
    draft.set(key, given.nugget, nugget=given.nugget[1], structures=structures)


def _ellipsoid(
    draft: Draft, given: Parameters, record: Record, turns: tuple[float, ...], dimension: int
) -> tuple[list[float], list[float]]:
    """Lengths and angles. To sgsim, a length of 0 means that nothing reaches across that direction."""
    lengths = list(record.values[:dimension])
    angles = [angle if abs(angle) <= 360 else angle % 360 for angle in turns[: 1 if dimension == 2 else 3]]
    for index in (index for index in range(1, dimension) if lengths[index] == 0):
        direction = abs(Ellipsoid.of((1, 1, 1), angles).axes[index])
        if not direction.max() > 1 - 1e-12:
            cause = "a length of 0 lies oblique to the grid, so that next to no node would inform another"
            raise draft.refuse(record, cause, "Give a positive length.")
        axis = int(direction.argmax())
        lengths[index] = _THIN * given.axes[axis][2]
        tell = draft.warn if given.axes[axis][0] > 1 else draft.note
        tell(
            record, f"the length of 0 is taken as {lengths[index]:g}, so nothing reaches along {'xyz'[axis]}"
        )
    # 1e21 is GSLIB's way to write a zonal anisotropy, but it would make an oblique ellipsoid singular.
    shortest = _THIN * min(axis[2] for axis in given.axes[:dimension])
    longest = _ENDLESS * max(axis[0] * axis[2] for axis in given.axes[:dimension])
    for index, length in enumerate(lengths):
        if length > 0 and not shortest <= length <= longest:
            lengths[index] = min(max(length, shortest), longest)
            draft.note(record, f"{length:g} is taken as {lengths[index]:g}, which is the same on this grid")
    return lengths, angles

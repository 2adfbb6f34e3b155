"""What a result may have besides its realizations: maps, and cross-validation."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hpcsim.engine.simulator import Problems, node_levels
from hpcsim.errors import rounded
from hpcsim.geometry.nodes import Part, Piece, cut_into_pieces
from hpcsim.journal import Journal
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model, Output
from hpcsim.model.record import CrossValidation, RunRecord
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from hpcsim.transforms.chain import Chain
from hpcsim.transforms.trend import Detrending

_MAP_NODES = 2**18  # The nodes that are kriged at a time, unless one tile has more.


def maps(model: Model, world: Team) -> Iterator[tuple[Output, list[Piece]]]:
    """Yield each output that is one map for all realizations, with this rank's pieces of it. Collective."""
    coordinates, domains = model.coordinates, model.domains
    for role, (part, layers) in zip(model.categories.map_roles, model.categories.maps(), strict=True):
        if model.categories.has_whole_maps and not world.leads:
            yield Output(role), []
            continue
        to_real = coordinates.averaging(domains.active, part)
        yield Output(role), cut_into_pieces(to_real.part, to_real.apply(layers[None]))
    if domains.nodes:
        part = Share.of(world, domains.active).part
        yield (
            Output("share"),
            cut_into_pieces(part, part.values_of(domains.nodes.shares).astype(np.float32)[None, None]),
        )
    for some in model.sets if model.has_kriged_map else ():
        pieces = [piece for grades in some for piece in _kriged(model, grades, world)]
        for field, name in enumerate(some[0].variables):
            yield Output("kriged", name), [each._replace(values=each.values[field, None]) for each in pieces]


def _kriged(model: Model, grades: GradeModel, world: Team) -> list[Piece]:
    """Return this rank's pieces of each field's kriged estimate, in the real blocks of the grades' domain."""
    coordinates, mask = model.coordinates, model.domains.mask(grades.code)
    part = Share.of(world, coordinates.needed(mask), coordinates.split_axes).part
    problems, to_real = model.problems(grades), coordinates.averaging(mask, part)
    blocks = [_kriged_blocks(model, grades, problems, each) for each in part.split(_MAP_NODES)]
    return cut_into_pieces(to_real.part, to_real.apply(np.concatenate(blocks, axis=2)))


def _kriged_blocks(model: Model, grades: GradeModel, problems: Problems, part: Part) -> np.ndarray:
    """Return the kriged Gaussian values [field, 1, block] of a rank's blocks, with any trend put back."""
    blocks = np.empty((len(grades.covariances), 1, len(part.blocks)), np.float32)
    levels = node_levels(grades, part)
    for chosen, problem in problems:
        kriged = problem.krige_nodes(
            part.grid, part.nodes, problem.most_samples, may_share=model.map_shares_search
        )
        for field, values in zip(chosen, problem.values, strict=True):
            nodes = kriged.estimate(values)
            if (step := grades.transform.trend) and (trend := step.trends[field]):
                nodes = Chain((Detrending((trend,)),)).back_transform_fields(
                    [nodes.astype(np.float32)], levels[[field]]
                )[0]
            nodes = np.where(problem.lacks_samples(kriged.neighbours), np.nan, nodes)
            blocks[field, 0] = nodes.reshape(-1, part.grid.nodes_per_block).mean(axis=1)
    return blocks


def cross_validate(model: Model, record: RunRecord, journal: Journal) -> None:
    """If the method is asked to, simulate each sample from the other holes, into the `record`."""
    found: dict[str, list[CrossValidation]] = defaultdict(list)
    for grades in record.grades(model) if model.method.cross_validation else ():
        fields: dict[int, np.ndarray] = {}
        for chosen, problem in model.problems(grades, in_place=True):
            fields.update(
                zip(chosen, model.method.cross_validate(problem, model.coordinates.grid), strict=True)
            )
        samples, codes = grades.samples, np.full(len(grades.samples), grades.code, np.int16)
        own = slice(len(samples))  # Borrowed samples come after these, and their own domain tests them.
        levels = grades.transform.levels(samples.points[:, None], samples.folds(grades.transform.origin))
        simulated = grades.transform.back_transform_fields(
            [fields[field][own] for field in sorted(fields)], levels
        )
        for name, observed, values in zip(grades.variables, samples.values.T, simulated, strict=True):
            found[name].append(
                CrossValidation(samples.points, codes, observed, values[:, : model.ensemble.realizations])
            )
    for name, domains in found.items():
        points, codes, observed, values = map(np.concatenate, zip(*domains, strict=True))
        record.cross_validation[name] = CrossValidation(points, codes, observed, values.T)
        (low, high), known = np.percentile(values, [10, 90], axis=1), np.isfinite(observed)
        error = (values.mean(axis=1) - observed)[known]
        journal.note(
            f"{name}: cross-validation has a mean error of {rounded(error.mean(), 3)} and an RMS error of "
            f"{rounded(np.sqrt(np.mean(error**2)), 3)}; P10-P90 holds "
            f"{np.mean(((low <= observed) & (observed <= high))[known]):.0%} of the samples"
        )

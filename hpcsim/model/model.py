"""The `Model`: all that the ranks need in order to simulate, and that a result keeps."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from hpcsim.covariance.cells import whole_block
from hpcsim.geometry.coordinates import Coordinates
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import moved_to_nodes
from hpcsim.geometry.wireframes import Wireframes
from hpcsim.methods.categories import Categories, CategoryMap, FixedDomains
from hpcsim.methods.categories.by_node import NodeDomains
from hpcsim.methods.method import Method
from hpcsim.methods.problem import Ensemble, Problem, Search, UncertainBias
from hpcsim.model.grade_control import GradeControl, MeshRole
from hpcsim.model.grades import GradeModel, Inexact
from hpcsim.random.deviates import normal_table, padded

EVERYWHERE = "all"  # The one domain of a job that names none. It keys the random numbers.

# "category" is a block's commonest one, and "graded" the share of the block in categories that have grades.
# "share" is that of the block in fixed domains. A `MeshRole` is the mean of its grade-control samples.
Role = Literal["grade", "kriged", "category", "graded", "entropy", "share"] | CategoryMap | MeshRole


class Output(NamedTuple):
    """A quantity that a result has for every block. `hpcsim.results.format` gives it its stored name."""

    role: Role
    variable: str = ""


class Pass(NamedTuple):
    """The grades that one sweep over the grid and the realizations simulates, and the outputs that it gives.

    A run is a series of such passes. Each item of `sets` is one group of jointly transformed grades, with a
    model for each domain.
    """

    sets: Sequence[Sequence[GradeModel]]
    averaged: tuple[Output, ...]  # The outputs that are means over each block's nodes.
    sampled: tuple[Output, ...] = ()  # The outputs that hold grade-control samples.

    @property
    def outputs(self) -> tuple[Output, ...]:
        """All that the pass gives for each block: the averaged outputs, and then the sampled ones."""
        return self.averaged + self.sampled

    @property
    def grades(self) -> list[GradeModel]:
        """The grade models that this pass simulates, as one flat list over all variables and domains."""
        return [each for some in self.sets for each in some]


@dataclass(frozen=True, eq=False)
class Domains:
    """The domains or rock types by name, and the one that each real block is given to."""

    codes: BlockField  # int16: an index into `names`, or -1 where nothing is simulated
    names: tuple[str, ...] = (EVERYWHERE,)
    is_named: bool = False  # Whether samples belong to domains, or all inform the one there is.
    skipped: tuple[str, ...] = ()
    nodes: NodeCodes | None = None  # Each node's domain, if contacts cut blocks. `codes` has the commonest.
    wireframes: Wireframes | None = None  # The wireframes, if they give the samples their domains.
    # The code 0 at each node that is not simulated and is wall rock, and -1 elsewhere. None if no node is.
    wall: NodeCodes | None = None
    knows_wall: bool = False  # If not, any ground that is not simulated may be wall rock, unknown or air.

    @cached_property
    def active(self) -> BlockField:
        """The mask of the blocks that are simulated."""
        return self.codes.map(np.greater_equal, 0)

    def mask(self, code: int) -> BlockField:
        """Return the mask of the blocks that are given to the domain with this `code`."""
        return self.codes.map(np.equal, code)

    def outside(self) -> NodeCodes:
        """Return the code 0 for each node that is in none of the domains, and -1 for all other nodes."""
        return self.nodes.outside() if self.nodes else NodeCodes.of_mask(self.codes.map(np.less, 0))

    def with_wall(self, wall: NodeCodes | None) -> "Domains":
        """Return these domains, knowing that their wall rock is `wall` and nothing else."""
        return replace(self, wall=wall if wall and wall.patterns.count else None, knows_wall=True)

    def categories(self, coordinates: Coordinates) -> Categories:
        """Return fixed domains as categories on the simulated grid."""
        if self.nodes:
            return NodeDomains(self.codes, (), self.nodes)
        return FixedDomains.of(self.codes, len(self.names), coordinates)

    def volumes(self) -> np.ndarray:
        """Return each domain's volume, counted by nodes where contacts cut blocks."""
        if self.nodes:
            return self.nodes.volumes()
        return np.array([self.mask(code).count for code in range(len(self.names))]) * prod(
            self.codes.grid.spacing
        )

    def names_at(self, points: np.ndarray) -> np.ndarray:
        """Return the name of the domain at each point, or "" where there is none.

        Any wireframes decide. Otherwise the node does, or else the block, that holds the point.
        """
        if self.wireframes:
            return self.wireframes.names_at(points)
        if self.nodes:
            codes = self.nodes.at(points)
        else:
            codes = self.codes.grid.block_of(points)
            codes[codes >= 0] = self.codes.at(self.codes.grid.block_indices(codes[codes >= 0]))
        return np.array([*self.names, ""], object)[codes]

    def title(self, subject: str, code: int) -> str:
        """Return a `subject` with its domain, as in "Cu in oxide", or alone if domains have no names."""
        return f"{subject} in {self.names[code]}" if self.is_named else subject


@dataclass(frozen=True, eq=False)
class Model:
    """A deposit with every choice made and every fit done. It holds no job.

    `hpcsim.fitting` makes one from a job's inputs, and `hpcsim.results` from a stored result. The result's
    blocks are those of `grid`. Categories and grades are simulated on `coordinates.grid`, which is the same
    one unless a seam is laid flat.
    """

    coordinates: Coordinates
    domains: Domains
    categories: Categories
    sets: Sequence[Sequence[GradeModel]]  # [set of variables that are simulated together][domain]
    units: Mapping[str, str | None]  # Every variable's units, in the result's order.
    method: Method
    ensemble: Ensemble
    direct: Grid | None = None  # For direct blocks: the grid with the nodes that they are the means of.
    moves_samples: bool = False  # Whether samples are moved to their nearest nodes.
    has_kriged_map: bool = False
    map_shares_search: bool = False  # Whether adjacent nodes of a kriged map may take the same neighbours.
    control: GradeControl | None = None

    @property
    def grid(self) -> Grid:
        """The real grid, whose blocks the result has."""
        return self.coordinates.real

    @property
    def grades(self) -> list[GradeModel]:
        """Every grade model, sorted by group of jointly transformed grades and then by domain."""
        return [each for some in self.sets for each in some]

    @property
    def has_whole_blocks(self) -> bool:
        """Whether grades are the means of whole blocks, and not those of a few points in each."""
        return not self.direct and any(each.cells for each in self.grades)

    @property
    def averaged_points(self) -> Grid:
        """The real grid, with the points whose mean a block's grade is, or is as good as."""
        return whole_block(self.grid) if self.has_whole_blocks else self.direct or self.grid

    @property
    def outputs(self) -> list[Output]:
        """The quantities that the result has for each block, in their stored order."""
        roles: list[Role] = ["grade", "kriged"] if self.has_kriged_map else ["grade"]
        outputs = [Output(role, name) for name in self.units for role in roles]
        outputs += [Output("share")] if self.domains.nodes else []
        if self.categories.is_drawn:
            maps = self.categories.map_roles
            outputs += [Output("category"), *map(Output, maps[:1]), Output("entropy"), *map(Output, maps[1:])]
        outputs += [Output("graded")] if self.sets and self.categories.barren else []
        return [*outputs, *self._sampled(self.units)]

    def _sampled(self, names: Collection[str]) -> tuple[Output, ...]:
        """Return the outputs that hold the grade-control samples of the grades with these `names`."""
        meshes = self.control.meshes if self.control else ()
        return tuple(Output(mesh.role, name) for mesh in meshes for name in mesh.names if name in names)

    @property
    def has_minority(self) -> bool:
        """Whether a real block can hold several drawn categories, whose nodes a result then counts."""
        return self.categories.is_drawn and (self.grid.nodes_per_block > 1 or self._is_resampled)

    @property
    def minority_type(self) -> np.dtype:
        """The data type for counts of the nodes that are not of their block's commonest category.

        Such a count is at most half of a block's nodes. In a seam laid flat, it need not be whole.
        """
        return np.dtype("f4") if self._is_resampled else np.min_scalar_type(self.grid.nodes_per_block // 2)

    @cached_property
    def has_cut_blocks(self) -> bool:
        """Whether a real block can hold several categories with grades, which a result then keeps apart."""
        if len({each.code for each in self.grades}) < 2:
            return False
        return self.has_minority or bool(self.domains.nodes and self.domains.nodes.has_contact.count)

    @cached_property
    def contested(self) -> BlockField:
        """The number of graded categories that each simulated block can hold, or 0 where it is under 2."""
        counts = BlockField.full(self.coordinates.grid, np.int16(0))
        for code in {each.code for each in self.grades} if self.has_cut_blocks else ():
            counts = counts.map(np.add, self.categories.possible(code))
        return counts.only(counts.map(np.greater, 1), 0)

    @property
    def _is_resampled(self) -> bool:
        """Whether the simulated grid differs from the real one, as for a seam laid flat."""
        return self.coordinates.grid is not self.grid

    @cached_property
    def passes(self) -> list[Pass]:
        """The passes of a run, each a sweep over the grid and the realizations for some of the grades.

        Each set has its own pass, which saves memory, unless all must share each realization of the rock
        types.
        """
        grades = [tuple(Output("grade", name) for name in some[0].variables) for some in self.sets]
        if not self.categories.is_drawn:
            pairs = zip(self.sets, grades, strict=True)
            return [Pass([some], outputs, self._sampled(some[0].variables)) for some, outputs in pairs]
        graded = [output for output in self.outputs if output.role == "graded"]
        averaged = Output("category"), *(each for some in grades for each in some), *graded
        return [Pass(self.sets, averaged, self._sampled(self.units))]

    def title(self, grades: GradeModel) -> str:
        """Return the name of a grade model in messages, as in "Cu, Au in oxide"."""
        return self.domains.title(", ".join(grades.variables), grades.code)

    def problems(self, grades: GradeModel, in_place: bool = False) -> list[tuple[list[int], Problem]]:
        """Return a `Problem` for each distinct covariance of the `grades`, with its fields' numbers.

        Where samples have sources, each field has errors and so a problem of its own.

        Checks judge samples `in_place`, where they were taken, even if the run moves them.
        """
        inexact, aside = grades.inexact, grades.inexact_points(self.coordinates.grid)
        grades, noise = grades.conditioning, None
        points, holes, scores, mean = (
            grades.samples.points,
            grades.samples.hole_numbers,
            grades.scores,
            grades.mean,
        )
        variation = grades.variation
        if inexact:
            exact = len(points) - len(aside)
            points = np.vstack([points[:exact], aside])
            noise = np.vstack([np.zeros((exact, scores.shape[1])), *(each.noise for each in inexact)])
        if self.moves_samples and not in_place:
            kept, points = moved_to_nodes(self.coordinates.grid, points)
            holes, scores, mean = holes[kept], scores[kept], mean.of_samples(kept)
            variation = variation and variation.of_samples(kept)
        company = [
            each
            for each in self.grades
            if grades.link and each.code == grades.code and each.variables[0] in grades.link.names
        ]
        is_alike = all(_kriging_of(each) == _kriging_of(grades) for each in company)
        problems = []
        kinds = grades.covariances if inexact is None else range(len(grades.covariances))
        for number, kind in enumerate(dict.fromkeys(kinds)):
            chosen = [each for each, own in enumerate(kinds) if own == kind]
            covariance = grades.covariances[chosen[0]]
            names = tuple((grades.fields[each], grades.domain.casefold()) for each in chosen)
            values = np.ascontiguousarray(scores[:, chosen].T)
            history = grades.history[number] if number < len(grades.history) else {}
            varying = variation and variation.of_fields(chosen)
            cell = grades.cells[chosen[0]] if grades.cells else None
            settings = grades.search, self.ensemble, mean, cell, history, varying, grades.orientation
            errors = None if noise is None else noise[:, chosen[0]] / covariance.sill
            problem = Problem(
                names, points, holes, values, covariance, *settings, grades.link, is_alike, errors
            )
            if inexact and grades.tables.size:
                problem = replace(problem, bias=self._uncertain_bias(inexact, chosen[0], exact))
            problems.append((chosen, problem))
        return problems

    def _uncertain_bias(self, parts: Sequence[Inexact], field: int, exact: int) -> UncertainBias:
        """Draw each source's bias for every realization, and return how that moves one `field`'s samples.

        `exact` is the number of exact samples. The inexact samples of the `parts` come after them.
        """
        ensemble, counts = self.ensemble, [len(each.samples) for each in parts]
        lanes, place = padded(np.arange(ensemble.realizations)), np.zeros(1, np.int64)
        keys = [ensemble.key("bias", each.source.name.casefold()) for each in parts]
        return UncertainBias(
            np.concatenate([np.zeros(exact), *(each.sways[:, field] for each in parts)]),
            np.pad(np.repeat(np.arange(len(parts)), counts), (exact, 0)),
            np.vstack([normal_table(key, place, lanes, ensemble.hypercube) for key in keys]),
        )


def _kriging_of(grades: GradeModel) -> tuple[Search, bool, type, bool]:
    """Return the settings of kriging that linked grades must share, for a method to treat them alike."""
    return grades.search, grades.orientation is None, type(grades.mean), grades.mean.ordinary

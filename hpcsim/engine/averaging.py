"""The averaging of the nodes' grades into real blocks, with each node in its own category."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, convert, like, load, store, where
from hpcsim.engine import minority
from hpcsim.engine.cut_blocks import PartSums
from hpcsim.engine.simulator import Simulator, Workspace
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import Minority, Part, Piece, cut_into_pieces
from hpcsim.geometry.windows import tiling
from hpcsim.methods.categories import CategoryPlan
from hpcsim.methods.method import Cost
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model, Output, Pass
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from hpcsim.random.deviates import padded
from hpcsim.results.disk import cut_part_count, minority_count
from hpcsim.timing import clock
from hpcsim.transforms.blocks import average_blocks

Grades = Callable[[slice], list[np.ndarray]]  # For a run of a simulator's blocks, [node, lane] per variable.


class Averager(ABC):
    """The step that splits a simulation pass's blocks among the ranks, and averages nodes into blocks.

    A batch is `begin`, then for each set `spaces`, `add` per domain and `complete`, and at last `end`.
    """

    shares: dict[int, Share]  # By the category's code.
    blocks: int  # The blocks of all ranks together.
    own_blocks: int  # This rank's blocks.
    parts: list[Part]  # This rank's simulated blocks, in the order of its pieces.

    @classmethod
    @abstractmethod
    def cost(cls, model: Model, one: Pass, parts: float) -> Cost:
        """Return the memory that averaging takes on each of `parts` ranks, besides the Gaussian fields."""

    def plan(self) -> None:  # noqa: B027
        """Prepare what all batches share, before the grades are planned. Collective."""

    @abstractmethod
    def begin(self, realizations: range, workspace: Workspace) -> None:
        """Start a batch of these `realizations`, and draw any categories for it. Collective."""

    @abstractmethod
    def spaces(self, simulators: list[Simulator]) -> Sequence[np.ndarray | None]:
        """Return the memory in which each of the `simulators` must draw its first field, or None for any."""

    @abstractmethod
    def add(self, simulator: Simulator, grades: Grades) -> None:
        """Average one domain's `grades` into its blocks."""

    def holds(self, simulator: Simulator, rows: np.ndarray) -> np.ndarray | None:
        """Return whether some of a simulator's nodes are in its category [row, lane], or None if all are."""
        return None

    def complete(self, simulators: list[Simulator]) -> None:  # noqa: B027
        """Finish the blocks of a set of grades, once all its domains have been added."""

    @abstractmethod
    def end(self) -> tuple[list[Piece], np.ndarray]:
        """End the batch. Return its blocks, and the counts [realization, category] of any drawn nodes."""


class WholeBlockAverager(Averager):
    """The averager for blocks that each lie in one domain. The blocks' values overwrite their nodes'."""

    def __init__(
        self, model: Model, one: Pass, team: Team, masks: Mapping[GradeModel, BlockField], span: range
    ):
        self.model, axes = model, model.coordinates.split_axes
        self.shares = {
            each.code: Share.of(
                team, _in_span(masks.get(each) or model.categories.possible(each.code), span, model), axes
            )
            for each in one.grades
        }
        self.blocks = sum(share.mask.count for share in self.shares.values())
        self.parts = [share.part for share in self.shares.values()]
        self.own_blocks = sum(len(part.blocks) for part in self.parts)

    @classmethod
    def cost(cls, model: Model, one: Pass, parts: float) -> Cost:
        counts, outputs = (
            [model.categories.possible(each.code).count / parts for each in one.grades],
            len(one.averaged),
        )
        # The blocks overwrite a field, but for one tile.
        values = sum(counts) * outputs - max(counts) * min(outputs, model.grid.nodes_per_block)
        return Cost(each=4 * (values + outputs * min(prod(model.grid.tile_shape), max(counts))))

    def plan(self) -> None:
        coordinates, domains = self.model.coordinates, self.model.domains
        self._to_real = {
            code: coordinates.averaging(domains.mask(code), each.part) for code, each in self.shares.items()
        }

    def begin(self, realizations: range, workspace: Workspace) -> None:
        self._count, self._workspace = len(realizations), workspace
        self._pieces: list[Piece] = []

    def spaces(self, simulators: list[Simulator]) -> Sequence[np.ndarray | None]:
        """Lay out one buffer for the domains' blocks, and return where each one's first field goes in it.

        A domain's blocks follow those of the domains before it. That field is far enough ahead that writing a
        tile's blocks never overwrites a node still to be read.
        """
        lanes, start, size, offsets = len(padded(np.arange(self._count))), 0, 0, []
        for each in simulators:
            ends = np.cumsum([0, *(len(places) for _, places in each.part.tiles)])
            written, read = (
                ends * len(each.grades.variables) * self._count,
                ends * each.part.grid.nodes_per_block * lanes,
            )
            ahead = start + _whole_lines((written[1:] - read[:-1]).max(initial=0))
            offsets.append((start, ahead))
            start, size = start + _whole_lines(written[-1]), max(size, ahead + each.plans[0][1].rows * lanes)
        space = self._workspace.array("blocks", size)
        self._spaces = {
            each.number: space[start:] for each, (start, _) in zip(simulators, offsets, strict=True)
        }
        return [space[ahead:] for _, ahead in offsets]

    def add(self, simulator: Simulator, grades: Grades) -> None:
        space, back, to_real = (
            self._spaces.pop(simulator.number),
            simulator.back,
            self._to_real[simulator.grades.code],
        )
        shape, pieces, first = (len(simulator.grades.variables), self._count), [], 0
        run = simulator.run_length(len(padded(np.arange(self._count))))
        for tile, places in simulator.part.tiles:
            last = first + len(places)
            values = space[first * prod(shape) : last * prod(shape)].reshape(*shape, -1)
            for start in range(first, last, run):
                for points, blocks in zip(grades(slice(start, min(start + run, last))), values, strict=True):
                    average_blocks(points, simulator.part.grid.nodes_per_block, blocks, start - first)
            pieces.append(Piece(tile, places, values))
            first = last
        if pieces and to_real.part is not simulator.part:
            flat = np.concatenate([piece.values for piece in pieces], axis=2)
            pieces = cut_into_pieces(to_real.part, to_real.apply(flat))
        for piece in pieces:
            back.finish(piece.values)
        self._pieces += pieces

    def end(self) -> tuple[list[Piece], np.ndarray]:
        pieces = self._pieces
        del self._pieces, self._workspace
        return pieces, np.zeros((self._count, 0))


class MixedBlockAverager(Averager):
    """The averager for blocks whose nodes can differ in category. Each node takes its category's grades.

    All categories share one partition, so that each rank selects among its own nodes. A block gets the mean
    of all its graded nodes and, if those are in several categories, the mean of each category's too.
    """

    def __init__(
        self, model: Model, one: Pass, team: Team, masks: Mapping[GradeModel, BlockField], span: range
    ):
        self.model, self.outputs, categories, grid = (
            model,
            one.averaged,
            model.categories,
            model.coordinates.grid,
        )
        active, own = categories.active, {each: categories.possible(each.code) for each in one.grades}
        if masks:  # A block that changes in one of its domains is made anew from all.
            active = masks[one.grades[0]].map(_any, *map(masks.__getitem__, own))
            own = {each: mask.map(np.logical_and, active) for each, mask in own.items()}
        active, fields = _in_span(active, span, model), categories.field_counts()
        for each, mask in own.items():
            fields = fields.map(_plus_product, mask, len(each.covariances))
        fields = fields.only(active, 0)
        work = active.map(_plus_product, fields, min(4 * grid.nodes_per_block, 64))
        self.whole = Share.of(team, active, model.coordinates.split_axes, work)
        self.shares = {each.code: self.whole.within(mask) for each, mask in own.items()}
        self.part, self.parts, self.blocks = self.whole.part, [self.whole.part], fields.count
        self.own_blocks = int(np.count_nonzero(self.part.values_of(fields)))
        self._zone: CategoryPlan | None = None
        self._minority: Minority | None = None
        self._parts: PartSums | None = None

    @classmethod
    def cost(cls, model: Model, one: Pass, parts: float) -> Cost:
        own, most = (
            model.categories.active.count / parts,
            max((len(g.variables) for g in one.grades), default=-1),
        )
        each = 4 * own * (2 * len(one.averaged) + most + 1) + 18 * minority_count(model) / parts
        held = own * (24 + 4 * len(model.domains.names))
        if model.has_cut_blocks:
            slots = int(model.contested.lengths @ model.contested.values) / parts
            flat = own if model.coordinates.grid is not model.grid else 0
            # The listed parts are held as pieces, and again by the rank that puts their tile together.
            listed = 2 * cut_part_count(model) / parts * (4 + 4 * len(one.averaged))
            each += 4 * (most + 1) * (slots + flat) + listed
            held += 4 * own + 24 * slots
        return Cost(held, each=each)

    def plan(self) -> None:
        if self._zone is None:  # Categories follow one path, however many the grades have.
            model = self.model
            self._zone = zone = model.categories.plan(self.whole, model.ensemble)
            self._certain, self._in_part = (
                self.part.values_of(model.categories.codes),
                self.part.places_of(zone.part),
            )
            self._places = {
                code: (self.part.places_of(each.part), zone.part.places_of(each.part))
                for code, each in self.shares.items()
            }
            self._to_real = model.coordinates.averaging(model.domains.active, self.part)
            if model.has_cut_blocks:
                places = {code: own for code, (own, _) in self._places.items()}
                self._parts = PartSums(self.part, self._to_real, places)

    def begin(self, realizations: range, workspace: Workspace) -> None:
        assert self._zone is not None
        self._codes, self._workspace = (
            self._zone.draw(padded(np.array(realizations)), workspace.array),
            workspace,
        )
        self._blocks = workspace.array(
            "blocks", len(self.outputs), len(realizations), len(self._to_real.part.blocks)
        )
        self._nodes = np.zeros((len(realizations), 0))
        if Output("category") in self.outputs:
            with clock.phase("revert"):
                tally = self._tally if self._to_real.part is self.part else self._tally_overlaps
                self._nodes = tally(self._blocks[self.outputs.index(Output("category"))])

    def spaces(self, simulators: list[Simulator]) -> Sequence[np.ndarray | None]:
        variables, width = len(simulators[0].grades.variables), self._codes.shape[1]
        self._sums = self._workspace.array(
            "sums", variables + 1, len(self._certain), width
        )  # The last counts nodes.
        self._sums[:] = 0
        if self._parts:
            self._parts.begin_set(variables, width, self._workspace)
        return [None] * len(simulators)

    def add(self, simulator: Simulator, grades: Grades) -> None:
        code, run = simulator.grades.code, simulator.run_length(self._codes.shape[1])
        places, in_zone = self._places[code]
        parts, rows = self._sums, np.full(len(places), -1, np.int32)  # With no rows, no sum is kept apart.
        if self._parts:
            parts, rows = self._parts.targets(code)
        for start in range(0, len(places), run):
            values = grades(some := slice(start, min(start + run, len(places))))
            for nodes, total, own in zip([*values, np.ones_like(values[0])], self._sums, parts, strict=True):
                _add_selected(nodes, places[some], in_zone[some], self._codes, code, total, rows[some], own)
        if self._parts:
            self._parts.end_category(code)

    def holds(self, simulator: Simulator, rows: np.ndarray) -> np.ndarray:
        code, per_block = simulator.grades.code, self.part.grid.nodes_per_block
        in_zone = self._places[code][1][rows // per_block].astype(np.int64)
        is_own = np.ones((len(rows), self._codes.shape[1]), bool)
        is_own[in_zone >= 0] = self._codes[(in_zone * per_block + rows % per_block)[in_zone >= 0]] == code
        return is_own

    def complete(self, simulators: list[Simulator]) -> None:
        first = self.outputs.index(Output("grade", simulators[0].grades.variables[0]))
        blocks = self._blocks[first : first + len(self._sums) - 1]
        means = np.empty((1, blocks.shape[1], len(self._certain)), np.float32)
        for total, own in zip(self._sums, [*blocks, None], strict=True):
            average_blocks(total, 1, means[0], 0)
            real = self._to_real.apply(means)[0]
            if own is not None:
                own[:] = real
        with np.errstate(invalid="ignore"):
            blocks /= real
            simulators[0].back.finish(blocks)
        if self._parts:
            self._parts.end_set(blocks.shape[1], simulators[0].back.finish)
        if Output("graded") in self.outputs:
            self._blocks[self.outputs.index(Output("graded"))] = real / self.part.grid.nodes_per_block

    def end(self) -> tuple[list[Piece], np.ndarray]:
        pieces = cut_into_pieces(self._to_real.part, self._blocks)
        if self._minority:
            cut = minority.by_tile(self._minority, self._to_real.part, self._nodes.size)
            pieces = [piece._replace(minority=own) for piece, own in zip(pieces, cut, strict=True)]
        if self._parts and (parts := self._parts.take()):
            pieces = [piece._replace(cut=own) for piece, own in zip(pieces, parts, strict=True)]
        self._codes = self._blocks = self._sums = np.zeros(0)
        self._minority = None
        del self._workspace
        return pieces, self._nodes

    def _tally(self, commonest: np.ndarray) -> np.ndarray:
        """Fill in each block's `commonest` category [realization, block], and count the nodes of each."""
        per_block, kinds, count = (
            self.part.grid.nodes_per_block,
            len(self.model.domains.names),
            len(commonest),
        )
        winners, nodes = _tally(self._codes, per_block, kinds, count)
        commonest[:] = self._certain
        commonest[:, self._in_part] = winners[:, :count].T
        if self.model.has_minority:
            drawn = self._codes.reshape(-1, per_block, self._codes.shape[1])[:, :, :count]
            self._minority = minority.of_nodes(
                drawn, winners[:, :count], self._in_part, kinds, self.model.minority_type
            )
        return nodes + per_block * np.bincount(np.delete(self._certain, self._in_part), minlength=kinds)

    def _tally_overlaps(self, commonest: np.ndarray) -> np.ndarray:
        """Do as `_tally` does, where each real block is a weighted mean of simulated ones."""
        per_block, count, most = self.part.grid.nodes_per_block, len(commonest), np.zeros_like(commonest)
        drawn = self._codes.reshape(-1, per_block, self._codes.shape[1])[:, :, :count]
        nodes, doubtful = np.empty((count, len(self.model.domains.names))), []
        for code in range(nodes.shape[1]):
            votes = np.tile(np.float32(per_block) * (self._certain == code), (count, 1))
            votes[:, self._in_part] = (drawn == code).sum(axis=1).T
            votes = self._to_real.apply(votes[None])[0]
            commonest[votes > most], most = code, np.maximum(most, votes)
            nodes[:, code] = np.rint(votes * 2**12).sum(axis=1, dtype=float) / 2**12
            doubtful.append(minority.of_votes(votes, code, nodes.shape[1], per_block))
        self._minority = minority.without_commonest(doubtful, commonest)
        return nodes


def averager_for(model: Model) -> type[WholeBlockAverager | MixedBlockAverager]:
    """Return the kind of averager that the model's categories need."""
    return MixedBlockAverager if model.categories.mixes_blocks else WholeBlockAverager


def _in_span(mask: BlockField, span: range, model: Model) -> BlockField:
    """Return the part of the `mask` that lies in a `span` of the real grid's tiles.

    A seam laid flat has a single span, so its mask is returned whole.
    """
    return mask if len(span) == len(tiling(model.grid).corners) else mask.in_tiles(span)


def _whole_lines(values: int) -> int:
    """Round a number of float32 `values` up to whole cache lines."""
    return int(values + -values % 16)


def _any(*masks: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce(masks)


def _plus_product(total: np.ndarray, values: np.ndarray, factor: int) -> np.ndarray:
    return total + values * np.int32(factor)


@kernel
def _add_selected(
    nodes: np.ndarray,
    places: np.ndarray,
    in_zone: np.ndarray,
    codes: np.ndarray,
    code: int,
    sums: np.ndarray,
    rows: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Add to `sums` [place, lane] the nodes that are in the category `code`. Outside the zone, all are.

    What a block adds is also written to `parts` [row, lane], unless its entry in `rows` is -1.
    """
    width, per_block = nodes.shape[1], len(nodes) // len(places)
    for block in range(len(places)):
        for column in range(0, width, LANES):
            total = like(convert(load(nodes, 0), np.float64), 0.0)
            for node in range(per_block):
                value = convert(load(nodes, (block * per_block + node) * width + column), np.float64)
                if in_zone[block] >= 0:
                    types = load(codes, (np.int64(at(in_zone, block)) * per_block + node) * width + column)
                    value = where(types == code, value, 0.0)
                total += value
            place = np.int64(at(places, block)) * width + column
            store(sums, place, load(sums, place) + convert(total, np.float32))
            if rows[block] >= 0:
                store(parts, np.int64(at(rows, block)) * width + column, convert(total, np.float32))


@kernel
def _tally(codes: np.ndarray, per_block: int, types: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's commonest category [block, lane], and the nodes [realization, category] of each."""
    width = codes.shape[1]
    commonest, nodes = np.empty((len(codes) // per_block, width), np.int8), np.zeros((count, types), np.int64)
    votes = np.empty((types, LANES), np.int32)
    for block in range(len(commonest)):
        for column in range(0, width, LANES):
            first = block * per_block * width + column
            most = convert(load(codes, first), np.int32) * 0
            winner = most
            for code in range(types):
                total = most * 0
                for node in range(per_block):
                    total = where(load(codes, first + node * width) == code, total + 1, total)
                store(votes, code * LANES, total)
                winner, most = where(total > most, code, winner), where(total > most, total, most)
                for i in range(min(LANES, count - column)):
                    nodes[column + i, code] += votes[code, i]
            store(commonest, block * width + column, convert(winner, np.int8))
    return commonest, nodes

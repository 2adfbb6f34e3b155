"""The domain and the grades of each part of a cut block, for the mine's rows that lie in one part."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.windows import Ends, Window, ends_of, window_between
from hpcsim.resource.ground import MinableGround
from hpcsim.resource.parts import Parts
from hpcsim.results.export.blocks import BlockModel, ByPart, ExportVariable, PartValues
from hpcsim.results.export.part_lists import PartList
from hpcsim.results.export.source import ExportSource
from hpcsim.results.realizations import Realizations


def with_own_domains(model: BlockModel, nodes: NodeCodes) -> BlockModel:
    """Return the model with a domain that goes by these `nodes`, and not only by block."""
    if not model.domain:
        return model
    division = MinableGround(nodes).division

    def codes(window: Window, _: slice) -> PartValues:
        portions = division.read(window)
        return PartValues(portions.places, portions.kinds, portions.kinds[None].astype(np.float32))

    domain = replace(model.domain, parts=ByPart(nodes, codes))
    variables = [domain if each is model.domain else each for each in model.variables]
    return replace(model, variables=variables, domain=domain)


def with_own_grades(model: BlockModel, nodes: NodeCodes, result: Realizations) -> BlockModel:
    """Return the model with the grades that each fixed domain has in a block, mined out or not."""
    ground = MinableGround.of(result.model)

    @lru_cache(1)
    def parts(ends: Ends) -> Parts:
        return Parts.read(result, ground, window_between(ends), slice(None))

    def grades(name: str, window: Window, rows: slice) -> PartValues:
        own = parts(ends_of(window))
        return PartValues(own.places[: own.graded], own.codes[: own.graded], own.grades(result, name, rows))

    def parted(variable: ExportVariable) -> ExportVariable:
        if variable.is_map or variable.name not in result.model.units:
            return variable
        return replace(variable, parts=ByPart(nodes, partial(grades, variable.name)))

    return replace(model, variables=[*map(parted, model.variables)])


def with_own_statistics(
    model: BlockModel, nodes: NodeCodes, summary: ExportSource, statistics: PartList
) -> BlockModel:
    """Return a summary's model with the `statistics` that each fixed domain has in a block."""
    division = MinableGround(nodes).division
    stored = {
        each: (name, at) for name in statistics.names for at, each in enumerate(summary.variables[name])
    }

    @lru_cache(1)
    def parts(ends: Ends) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        places, codes, _, _ = division.read(window := window_between(ends))
        return places, codes, statistics.find(window, places, codes)

    def read(variable: ExportVariable, window: Window, _: slice) -> PartValues:
        (places, codes, found), (name, layer) = parts(ends_of(window)), stored[variable]
        values = statistics.values(name, found, variable.read(window, 0)[places], layer)
        return PartValues(places, codes, values[None])

    def parted(variable: ExportVariable) -> ExportVariable:
        return (
            replace(variable, parts=ByPart(nodes, partial(read, variable)))
            if variable in stored
            else variable
        )

    return replace(model, variables=[*map(parted, model.variables)])

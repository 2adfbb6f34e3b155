"""The numbers that a job gives for every block: a secondary variable, a trend, or angles."""

from collections.abc import Sequence

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.fields import BlockField
from hpcsim.inputs.reading import Inputs
from hpcsim.io.domains.numbers import Average, mean_by_volume
from hpcsim.io.domains.places import PLACE_KEYS
from hpcsim.io.domains.reader import BlockModelFile
from hpcsim.io.domains.subject import Subject
from hpcsim.io.tables.remarks import log_reading
from hpcsim.job.schema import BlockTable, SecondaryFile


def domain_values(
    inputs: Inputs,
    section: BlockTable,
    columns: Sequence[str | int],
    code: int,
    noun: str,
    average: Average = mean_by_volume,
) -> tuple[BlockField, np.ndarray]:
    """Read `columns` of a block model for the simulated blocks of the domain with this `code`.

    Return the mask of the blocks that have values, and those values [column, block]. Every real block of the
    domain must have them, but a block where the domain is only possible need not.
    """
    own, mask = inputs.domains.mask(code), inputs.categories.possible(code)
    values = block_values(inputs, section, columns, code, noun, average)
    title = inputs.domains.title(f"the {noun}", code)
    if lacking := own.map(lambda is_own, *each: is_own & np.isnan(each).any(axis=0), *values).count:
        cause = f"{title} is missing in {counted(int(lacking), 'simulated block')}"
        raise InputError(cause, "Fill them in, or leave them out with [domains].", section.file)
    indices = mask.grid.block_indices(blocks := mask.blocks())
    flat = np.array([inputs.coordinates.to_simulated(each, own).at(indices) for each in values])
    if not (is_known := np.isfinite(flat).all(axis=0)).any():
        raise InputError(
            f"no block of {inputs.domains.names[code]} has the {noun}", "Fill them in.", section.file
        )
    return BlockField.of_blocks(mask.grid, blocks[is_known]), flat[:, is_known]


def block_values(
    inputs: Inputs,
    section: BlockTable | SecondaryFile,
    columns: Sequence[str | int],
    code: int,
    noun: str,
    average: Average = mean_by_volume,
) -> list[BlockField]:
    """Read `columns` of a block model, and return each as a field on the real grid, with NaN for none.

    Where a contact cuts a block, the `average` is of the sub-blocks in domain `code`, if they have values.
    """
    assert section.file is not None
    grid, domains, options = inputs.coordinates.real, inputs.job.domains, section.dialect
    if domains and domains.file and domains.file.resolve() == section.file.resolve():
        is_same_sheet = domains.sheet == section.sheet
        options |= {key: getattr(domains, key) for key in PLACE_KEYS if is_same_sheet}
    file = BlockModelFile(
        section.file, grid, Subject(noun, None, has_company=True), section.missing, **options
    )
    found = file.numbers(columns, grid_order=isinstance(section, SecondaryFile) and section.grid_order)
    log_reading(inputs.journal, section.file.name, found)
    if found.grids > 1:
        _warn_of_grids(inputs, f"{section.file.name} holds {found.grids:,} grids")
    whole = found.means_over(None, average)
    if not (nodes := inputs.domains.nodes):
        return whole
    own = nodes.recoded(
        np.where(np.arange(nodes.count + 1) == code, 0, -1).astype(np.int16), nodes.holding(code)
    )
    pairs = zip(found.means_over(own, average), whole, strict=True)
    return [mine.map(_first_known, every) for mine, every in pairs]


def _first_known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first), second, first)


def _warn_of_grids(inputs: Inputs, finding: str) -> None:
    """Warn that only the first of a secondary's grids is used, or refuse it for collocated cokriging.

    GSLIB would cokrige each realization with a grid of its own.
    """
    simulation = inputs.job.simulation
    if simulation.kriging == "collocated" and simulation.realizations > 1:
        cause = f"{finding}, but all realizations share one secondary"
        raise inputs.job.refuse(("simulation", "kriging"), cause, "Run a job for each grid.")
    inputs.journal.warn(
        f"{finding}, and the first alone is used.",
        affects=(),
        remedy="To use another, give it as a file of its own.",
        topic="A file holds several grids, and only the first is used",
    )

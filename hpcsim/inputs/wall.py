"""Wall rock: the ground that is not simulated because the job says that it is no ore.

It lies in a skipped domain, outside all wireframes or named domains, or above or below a seam. Ground that
only a plain mask or `max_distance` leaves out is unknown instead, and air is no rock.
"""

from dataclasses import replace

import numpy as np

from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.io.domains.blocks import DomainMap
from hpcsim.job.schema import Job


def skipped_in_mask(job: Job, found: DomainMap, is_skipped: list[bool]) -> NodeCodes | None:
    """Return the nodes of the domains that are skipped in a file which otherwise serves as a plain mask."""
    if not any(is_skipped):
        return None
    found = found.recoded(np.where([*is_skipped, False], 0, -1).astype(np.int16))
    if not found.sub_blocks:
        return NodeCodes.of_mask(found.codes.map(np.equal, 0))
    nodes = NodeCodes.of_tiles(job.flagged_grid, found.sub_blocks.flag(job.flagged_grid), 1)
    return NodeCodes.of_mask(replace(nodes.holding(0), grid=job.node_grid)) if job.whole_blocks else nodes

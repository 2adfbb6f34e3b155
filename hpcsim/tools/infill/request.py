"""The checked options of an infill study, and the ore and holes that it starts from."""

from numbers import Integral
from typing import NamedTuple

from hpcsim.errors import InputError, counted, expect, option, rounded
from hpcsim.job.schema import Job
from hpcsim.model.model import Model
from hpcsim.resource.ore_map import OreMap
from hpcsim.tools.drilling import VERTICAL, Direction, given_direction, usual_direction
from hpcsim.tools.infill.assays import Bends, SampledHoles
from hpcsim.tools.infill.holes import MOST_HOLES, NewHoles
from hpcsim.tools.infill.ore import OreCells

_USUAL_TRIALS, _LEAST_TRIALS, _MOST_TRIALS, _TRIALS_PER_HOLE = 2000, 200, 100_000, 10
_FLATTEST = 20  # Degrees of dip. A flatter hole is drilled from underground.


class Prospect(NamedTuple):
    """The ore that is to be drilled, and the planned or candidate holes."""

    ore: OreMap
    cells: OreCells
    bends: Bends
    holes: NewHoles
    sampled: SampledHoles


class InfillRequest(NamedTuple):
    """The checked arguments of `infill`. If `propose` is None, the user's planned holes are valued."""

    job: Job
    propose: int | None
    direction: Direction | None
    trials: int | None

    @classmethod
    def of(
        cls,
        job: Job,
        has_holes: bool,
        propose: int | None,
        azimuth: float | None,
        dip: float | None,
        dip_down: str | None,
        trials: int | None,
    ) -> "InfillRequest":
        """Return the request, and refuse every mistake that shows before any file is read."""
        expect(Integral | None, "Give a whole number.", propose=propose, trials=trials)
        if has_holes == (propose is not None):
            remedy = f"Give either {option('holes')} to value a plan, or {option('propose')} to make one."
            raise InputError("both are given" if has_holes else "there are no holes to study", remedy)
        request = cls(job, propose and int(propose), given_direction(azimuth, dip, job.dimension), trials)
        if propose is not None and not 1 <= propose <= MOST_HOLES:
            raise InputError(f"this is {propose:,}", f"Give 1 to {MOST_HOLES}.", place=option("propose"))
        if has_holes and request.direction:
            raise InputError("planned holes have their own directions", "Leave it out.", place=option("dip"))
        if dip_down not in (None, "positive", "negative", "both"):
            remedy = "Give positive, negative or both."
            raise InputError(f"this is {dip_down!r}", remedy, place=option("dip_down"))
        if dip_down and not (has_holes and job.dimension == 3):
            cause = "this says how to read the dips of planned holes, and there are none"
            raise InputError(cause, "Leave it out.", place=option("dip_down"))
        if not job.variables:
            raise job.refuse(("variables",), "the job has no grade, and so no metal", "Add one.")
        return request

    def realizations(self, holes: int) -> int:
        """Return how many realizations to drill for a plan whose number of holes is `holes`."""
        least = max(_LEAST_TRIALS, _TRIALS_PER_HOLE * holes)
        if self.trials is not None and not least <= self.trials <= _MOST_TRIALS:
            remedy = f"Give {least:,} to {_MOST_TRIALS:,} for {counted(holes, 'hole')}."
            raise InputError(f"this is {self.trials:,}", remedy, place=option("trials"))
        return int(self.trials or max(_USUAL_TRIALS, least))

    def direction_in(self, model: Model) -> Direction:
        """Return the direction of proposed holes: the one that was given, or else that of the real holes."""
        direction = self.direction or usual_direction(model) or VERTICAL
        if self.propose and direction[1] < _FLATTEST:
            whose = "this dip" if self.direction else "the real holes' dip"
            cause = f"{whose}, {rounded(direction[1])}, is too flat for holes from the surface"
            remedy = (
                f"Give a dip of {_FLATTEST} or more, or plan holes from underground with {option('holes')}."
            )
            raise InputError(cause, remedy, place=option("dip"))
        return direction

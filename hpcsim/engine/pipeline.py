"""The steps that take each batch of a model's realizations to blocks."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.engine.averaging import Averager, averager_for
from hpcsim.engine.control_samples import ControlSamples
from hpcsim.engine.simulator import Simulator, Workspace
from hpcsim.geometry.fields import BlockField
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model, Pass
from hpcsim.model.record import BatchRecord, Drawn
from hpcsim.parallel.team import Team
from hpcsim.random.deviates import padded
from hpcsim.timing import clock

Sampler = Callable[[Simulator, list[np.ndarray], np.ndarray], None]  # It takes the fields and their lanes.


class Pipeline:
    """The simulation on one rank of one pass, which is the grades that are drawn together.

    A batch goes through these steps, for any method and any categories:

    categories -> Gaussian fields -> back-transform -> selection -> block support -> real coordinates
    """

    def __init__(self, model: Model, one: Pass, team: Team, masks: Mapping[GradeModel, BlockField]):
        self.model, self.one, self.sets, self.team, self.masks = model, one, one.sets, team, masks
        self._problems = {grades: model.problems(grades) for grades in one.grades}
        self._simulators: list[list[Simulator]] = []
        self.path: int | None = None

    def move_to(self, span: range) -> None:
        """Free the last span's memory, and split the blocks of this `span` of tiles among the ranks."""
        self._simulators, self._workspace, self.path = [], Workspace(), None
        self._control: ControlSamples | None = None
        vars(self).pop("averager", None)
        self.averager: Averager = averager_for(self.model)(self.model, self.one, self.team, self.masks, span)

    def plan(self, path: int) -> None:
        """Search and krige for the realizations that follow this path. Collective."""
        self.path, self._workspace = path, Workspace()
        self._simulators, self._control = [], None  # The last path's memory is needed for this one's.
        self.averager.plan()
        for some in self.sets:
            shares = ((grades, self.averager.shares[grades.code]) for grades in some)
            self._simulators.append(
                [
                    Simulator(self.model, own, share, path, self._problems[own])
                    for own, share in shares
                    if share.mask.count
                ]
            )
        every = [each for some in self._simulators for each in some]
        self._planned = [each.findings() for each in every]
        if self.one.sampled:
            self._control = ControlSamples(self.model, self.one, self.averager, every)

    def draw(self, realizations: range, probes: Sequence[Probes], sample: Sampler | None = None) -> Drawn:
        """Draw a batch, whose blocks are valid until the next one. Collective.

        `sample` is shown each domain's Gaussian fields, before its blocks overwrite them.
        """
        averager, probed, lanes = self.averager, [], padded(np.array(realizations))
        averager.begin(realizations, self._workspace)
        if control := self._control:
            control.begin(lanes)
        for simulators in filter(None, self._simulators):  # An update may change none of a set.
            for simulator, space in zip(simulators, averager.spaces(simulators), strict=True):
                fields = simulator.draw(realizations, self._workspace, space)
                probed.append(simulator.probe(fields, realizations, probes[simulator.number]))
                with clock.phase("revert"):
                    if control:
                        control.add(simulator, fields, lanes)
                    if sample:
                        sample(simulator, fields, lanes)
                    averager.add(simulator, partial(simulator.back_transform, fields, lanes))
            with clock.phase("revert"):
                averager.complete(simulators)
        pieces, nodes = averager.end()
        if control:
            with clock.phase("revert"):
                pieces = control.joined(pieces)
        return Drawn(pieces, BatchRecord(probed, self._planned if self.team.leads else [], nodes))

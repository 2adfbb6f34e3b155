"""What is asked of a spacing study: its options and its job, checked before any file is read."""

from collections.abc import Iterable, Sequence
from math import prod
from numbers import Integral, Real
from typing import NamedTuple

from hpcsim.errors import InputError, counted, expect, option
from hpcsim.job.rules.method import asked_features
from hpcsim.job.schema import Job
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature, Method
from hpcsim.tools.drilling import Direction, given_direction
from hpcsim.tools.spacing.volumes import blocks_in, volume_name

_LEAST_REALIZATIONS = 10
# How many realizations are drilled by default. With simulated rock types each costs a whole run, and has
# errors of its own.
_TRUTHS, _TRUTHS_WITH_GEOLOGY = 10, 4


class SpacingRequest(NamedTuple):
    """The job and the options of a spacing study, sorted and checked."""

    job: Job
    spacings: list[float]  # From the tightest.
    volumes: list[list[float]]  # From the smallest.
    truths: int
    length: float | None
    direction: Direction | None

    @classmethod
    def of(
        cls,
        job: Job,
        spacings: Sequence[float],
        volumes: Sequence[Sequence[float]],
        *,
        truths: int | None,
        length: float | None,
        azimuth: float | None,
        dip: float | None,
    ) -> "SpacingRequest":
        """Sort a caller's arguments, and refuse all that can be refused before the job's files are read."""
        expect(Integral | None, "Give a whole number.", truths=truths)
        if truths is None:
            truths = _TRUTHS_WITH_GEOLOGY if job.geology else _TRUTHS
        expect(Real | None, "Give a number.", length=length)
        meshes = _numbers(spacings, "spacings", "Give a list of numbers, as in [25, 50, 100].")
        remedy = "Give a list of lengths for each volume, as in [[100, 100, 20]]."
        expect(Iterable, remedy, volumes=volumes)
        sizes = [_numbers(each, "volumes", remedy) for each in volumes]
        direction = given_direction(azimuth, dip, job.dimension)
        request = cls(job, sorted(meshes), sorted(sizes, key=prod), int(truths), length, direction)
        request._check()
        return request

    @property
    def method(self) -> Method:
        """The study's method, turning bands, which is unbiased in large volumes and draws at any point."""
        return METHODS["turning-bands"].of(dict(self.job.simulation))

    def _check(self) -> None:
        job, spacings, volumes, truths, length, _ = self
        for name, lengths in (("spacings", spacings), ("length", [1 if length is None else length])):
            if not (lengths and all(1e-9 < each < 1e12 for each in lengths)):
                raise InputError(
                    "a length must be above 0", "Give it in the grid's unit.", place=option(name)
                )
        for each in volumes or [[]]:
            blocks_in(each, job.block_grid)
        for name, given in (("spacings", [[each] for each in spacings]), ("volumes", volumes)):
            names = [volume_name(each, ",") for each in given]
            if twice := [each for each in names if names.count(each) > 1]:
                raise InputError(f"{twice[0]} is given twice", "Keep one of them.", place=option(name))
        if length and job.dimension == 2:
            raise InputError(
                "a hole of a 2-D job has one sample", "Leave out this option.", place=option("length")
            )
        if (count := job.simulation.realizations) < _LEAST_REALIZATIONS:
            cause = f"{counted(count, 'realization')} cannot show a chance of 90%"
            raise job.refuse(("simulation", "realizations"), cause, f"Give at least {_LEAST_REALIZATIONS}.")
        if not 1 <= truths <= count:
            remedy = f"Give from 1 to {count:,}, or raise simulation.realizations."
            raise InputError(
                "the truths are the first of the job's realizations", remedy, place=option("truths")
            )
        if not job.variables:
            raise job.refuse(
                ("variables",), "the job has no grades", "A spacing study judges a grade's metal."
            )
        for feature, key in asked_features(job).items():
            if not self.method.supports(feature):
                raise job.refuse(key, self.lacks(feature), "Leave this out for the study.")

    def lacks(self, feature: Feature) -> str:
        """Say why the study cannot take a feature."""
        reason = self.method.reasons.get(feature, "that method does not provide for it")
        return f"a spacing study draws by turning bands, and so cannot take {feature.value}: {reason}"


def _numbers(given: Sequence[float], name: str, remedy: str) -> list[float]:
    expect(Iterable, remedy, **{name: given})
    for each in (numbers := [*given]):
        expect(Real, remedy, **{name: each})
    return [*map(float, numbers)]

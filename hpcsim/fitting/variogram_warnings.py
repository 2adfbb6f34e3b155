"""Warnings that say what the doubts about a fitted variogram mean for the deposit's figures."""

from collections.abc import Iterator

import numpy as np

from hpcsim.analysis.variograms.block_share import doubt_in_block_share
from hpcsim.analysis.variograms.doubts import FitDoubt
from hpcsim.analysis.variograms.fit import Fit
from hpcsim.covariance.cells import block_share
from hpcsim.covariance.model import Covariance
from hpcsim.fitting.effects import ZONED_BIAS, change_in_ore_grade
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Note
from hpcsim.model.grades import SampleSet

_GIVE_ONE = "Look at the curves of hpcsim explore, and give the variogram that the geology suggests"


def notes_on_fit(
    fit: Fit, samples: SampleSet, scores: np.ndarray, grid: Grid, could_remove_trend: bool
) -> Iterator[Note]:
    """Yield the warnings and notes about a variogram that was fitted to the `samples`' Gaussian `scores`.

    A sign of a trend is a warning only if the job `could_remove_trend`, and has not looked for one.
    """
    doubts = {doubt.kind: doubt for doubt in fit.doubts}
    loose = [each.text for each in fit.doubts if each.kind in ("few samples", "far holes", "loose range")]
    if "no structure" in doubts:
        yield Note(
            "; ".join([doubts["no structure"].text, *loose]),
            "warning",
            affects=("grade", "metal"),
            effect=_doubt_in_ore_grade(fit.covariance, samples, scores, grid),
            remedy="Check the samples' coordinates and hole names. If they are right, give the variogram of "
            "a similar, better drilled domain.",
            topic="The grades show no continuity from sample to sample",
        )
    elif loose:
        yield Note(
            f"it is unsure how far rich and poor ground reach: {'; '.join(loose)}",
            "warning",
            affects=("grade", "metal"),
            effect=_doubt_in_ore_grade(fit.covariance, samples, scores, grid),
            remedy=f"{_GIVE_ONE}, or drill some holes closer together.",
            topic="The samples show poorly how far the grades are continuous",
        )
    if doubt := doubts.get("misfit"):
        how = "more" if doubt.variance_ratio > 1 else "less"
        yield Note(
            f"in one direction, the grades change {how} than they will in the realizations: {doubt.text}",
            "warning",
            affects=("range",),
            effect=_change_in_spread(doubt),
            remedy=f"{_GIVE_ONE}.",
            topic="The variogram does not fit the samples",
        )
    if doubt := doubts.get("variance"):
        yield Note(
            f"the samples and the model disagree on how much the Gaussian values vary: {doubt.text}",
            "warning",
            affects=("range",),
            effect=_change_in_spread(doubt),
            remedy="Check any weights or reference against the samples, or give the variogram.",
            topic="The samples' variance is far from the model's",
        )
    if (doubt := doubts.get("trend")) and could_remove_trend:
        yield Note(
            f"the grades seem to drift across the domain: {doubt.text}",
            "warning",
            affects=("metal",),
            effect=ZONED_BIAS,
            remedy='Set trend = "auto", or split the domain into its richer and poorer parts.',
            topic="The grades have a trend that is not modelled",
        )
    elif doubt:
        yield Note(doubt.text)
    if doubt := doubts.get("isotropic"):
        yield Note(doubt.text)


def _change_in_spread(doubt: FitDoubt) -> float:
    """Return the change in a standard deviation that the doubt's ratio of variances implies."""
    return abs(float(np.sqrt(doubt.variance_ratio)) - 1)


def _doubt_in_ore_grade(covariance: Covariance, samples: SampleSet, scores: np.ndarray, grid: Grid) -> float:
    """Return the change in the ore's grade if the blocks' variance is one standard error higher."""
    kept = float(np.clip(block_share(covariance, grid), 1e-6, 1 - 1e-6))
    odds = kept / (1 - kept) * np.exp(doubt_in_block_share(samples.points, scores, covariance, grid))
    return change_in_ore_grade(samples.values, scores, kept, odds / (1 + odds))

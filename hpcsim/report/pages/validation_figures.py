"""Plots that set the realizations beside the samples and the model, each with the checks that it shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcsim.checks.findings import (
    Accuracy,
    Chapter,
    Check,
    Convergence,
    CrossVariogram,
    DirectionFindings,
    GeologyFindings,
    Histogram,
    Prediction,
    Relations,
    Swath,
    Tonnage,
    Validation,
    VariableEvidence,
)
from hpcsim.errors import counted
from hpcsim.report.drawing.panel import DASHED, DOTTED, EDGE, Panel, steps
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.geology_figures import (
    MOST_TYPES,
    contact_bars,
    indicator_plots,
    proportion_bars,
    reliability_plot,
)
from hpcsim.report.pages.pictures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    Picture,
    charts,
    labelled,
    picture,
    short,
)
from hpcsim.report.pages.variation_figure import variation_table

MOST_LINES, MOST_PAIRS = 50, 12
_CROSS_CAPTION = (
    "How the normal scores of two grades change together between points, in all directions. "
    "Lags are scaled to the major axis of the model."
)


@picture
def distributions(evidence: VariableEvidence, label: str) -> Sheet:
    """Draw a variable's histogram and Q-Q plot against the samples, and any accuracy plot."""
    sheet, panels = charts(3 if evidence.accuracy else 2)
    _histogram(panels[0], evidence.histogram, label)
    _quantiles(panels[1], evidence.histogram, label)
    if evidence.accuracy:
        _accuracy(panels[2], evidence.accuracy)
    return sheet


def _histogram(panel: Panel, histogram: Histogram, label: str) -> None:
    edges, shares = histogram.edges, 100 * histogram.shares
    low, high = shares.min(axis=0), shares.max(axis=0)
    x, low, high, mean, samples = steps(edges, low, high, shares.mean(axis=0), 100 * histogram.sample_shares)
    panel.band(x, low, high, PALE)
    panel.line(x, mean, BLUE, width=1.2)
    panel.line(x, samples, "black", "Declustered samples", width=1.0)
    panel.name("Histogram", label, "Frequency (%)")
    panel.y.low = 0


def _quantiles(panel: Panel, histogram: Histogram, label: str) -> None:
    _draw_realizations(panel, histogram.sample_quantiles, histogram.quantiles)
    _diagonal(panel, histogram.sample_quantiles[[0, -1]])
    panel.name("Q-Q plot", f"Samples: {label}", "Realizations")


def _accuracy(panel: Panel, accuracy: Accuracy) -> None:
    _diagonal(panel, np.array([0, 100]))
    intervals, shares = 100 * accuracy.intervals, 100 * accuracy.shares
    panel.marks(intervals, shares, ORANGE, "Held-back samples", size=4)
    panel.name("Accuracy", "Probability interval (%)", "Samples within it (%)")


@picture
def swath_plots(swaths: Sequence[Swath], label: str, axis_labels: Mapping[str, str]) -> Sheet:
    """Draw the mean grades of the realizations, two other models and the samples, slice by slice."""
    sheet, panels = charts(len(swaths), max(len(swaths), 2))
    for panel, swath in zip(panels, swaths, strict=True):
        _draw_realizations(panel, swath.centres, swath.simulated)
        panel.line(swath.centres, swath.nearest, GREEN, "Nearest neighbour", width=1.8, dashes=DOTTED)
        panel.line(swath.centres, swath.kriged, ORANGE, "Kriged", dashes=DASHED)
        if np.isfinite(swath.samples).any():
            panel.marks(swath.centres, swath.samples, "black", "Samples")
        panel.name(f"Swath along {swath.axis}", axis_labels.get(swath.axis, swath.axis), label)
        _count_bars(panel, swath)
    return sheet


def _count_bars(panel: Panel, swath: Swath) -> None:
    """Draw the number of samples in each slice as bars along the foot of the panel, below the curves."""
    (low, high), most = panel.y.limits, max(int(swath.counts.max()), 1)
    foot, room = low - 0.3 * (high - low), 0.24 * (high - low)
    tops, half = foot + room * swath.counts / most, 0.425 * (swath.centres[1] - swath.centres[0])
    panel.y.ticks = panel.y.ticks_along(panel.box.height / 1.3, is_across=False)
    panel.y.span(foot, high)
    panel.boxes((swath.centres - half, swath.centres + half), (foot, tops), "#d0d0d0", "Number of samples")
    panel.write(Words(swath.centres[swath.counts.argmax()], foot + room, f"{most:,}", 7.5, colour=GREY), 0.07)


@picture
def variogram_plots(directions: Sequence[DirectionFindings], label: str = "Variogram") -> Sheet:
    """Draw the variograms of the realizations, the model and the samples in each direction."""
    sheet, panels = charts(len(directions), {1: 2, 2: 2, 4: 4}.get(len(directions), 3))
    tops = [np.nanmax(each, initial=0) for one in directions for each in (one.model, one.simulated)]
    highest = max(np.nanmax(direction.samples, initial=0) for direction in directions)
    top = 1.08 * np.clip(highest, max(tops), 1.6 * max(tops)) or 1.0
    for panel, direction in zip(panels, directions, strict=True):
        if len(direction.lags):
            _draw_realizations(panel, direction.lags, direction.simulated)
        panel.line(direction.model_lags, direction.model, ORANGE, "Model", width=1.8, dashes=DASHED)
        panel.marks(direction.sample_lags, np.minimum(direction.samples, top), "black", "Samples")
        title = direction.title[:1].upper() + direction.title[1:]
        panel.name(short(title), "Lag distance", label)
        panel.x.low = 0
        panel.y.span(0, top)
    return sheet


@picture
def prediction_plots(prediction: Prediction, label: str) -> Sheet:
    """Draw held-back samples against their predictions, and any holes' means in their predicted ranges."""
    sheet, panels = charts(2 if len(prediction.hole_means) else 1, 2, 2.4)
    predicted, actual = prediction.predicted, prediction.actual
    panels[0].dots(predicted, actual, "black", "Held back", size=1.7)
    classes = np.array_split(np.argsort(predicted), np.clip(len(actual) // 20, 1, 8))
    x, y = np.transpose([(predicted[each].mean(), actual[each].mean()) for each in classes])
    panels[0].line(x, y, ORANGE, "Means of classes")
    panels[0].marks(x, y, ORANGE, "Means of classes", size=4)
    _diagonal(panels[0], np.array([min(predicted.min(), actual.min()), predicted.max()]))
    panels[0].name("Predicted against actual", f"Predicted {label}", f"Actual {label}")
    for panel in panels[1:]:
        order = np.argsort(prediction.hole_bands[1])
        places, (low, _, high) = 1 + np.arange(len(order)), prediction.hole_bands[:, order]
        panel.boxes((places - 0.4, places + 0.4), (low, high), PALE, "P10 to P90")
        panel.marks(places, prediction.hole_means[order], "black")
        panel.x.is_whole = True
        panel.name("Means of whole holes", "Holes, from the poorest predicted", label)
    return sheet


@picture
def tonnage_plots(curves: Tonnage, label: str) -> Sheet:
    """Draw the realizations' grade-tonnage curves beside those that the samples imply for blocks."""
    sheet, panels = charts(2, 2)
    both = np.dstack([curves.samples, curves.simulated])
    # The grade of the last few blocks is noise.
    grades = np.divide(both[1], both[0], out=np.full(both[0].shape, np.nan), where=both[0] > 0.01)
    charted = (100 * both[0], "Tonnes", "Share of all (%)"), (grades, "Grade", label)
    for panel, (values, title, up) in zip(panels, charted, strict=True):
        _draw_realizations(panel, curves.cutoffs, values[:, 1:].T)
        panel.line(
            curves.cutoffs, values[:, 0], "black", "Declustered samples, at block support", dashes=DASHED
        )
        panel.name(f"{title} at or above the cutoff", f"Cutoff: {label}", up)
    return sheet


@picture
def scatter_plots(relations: Relations, labels: Sequence[str]) -> Sheet:
    """Draw scatter plots of the most correlated pairs of variables, and any sum of a composition's parts."""
    strength = np.nan_to_num(np.abs(relations.sample_correlations))
    pairs = sorted(sorted(combinations(range(len(labels)), 2), key=lambda pair: -strength[pair])[:MOST_PAIRS])
    sheet, panels = charts(len(pairs) + bool(len(relations.factors)), 4 if len(pairs) > 2 else 3, 1.6)
    clouds = (relations.simulated, "#56b4e9", "Simulated nodes"), (relations.samples, "black", "Samples")
    for panel, (a, b) in zip(panels, pairs, strict=False):
        for values, colour, name in clouds:
            panel.dots(
                values[:1500, a], values[:1500, b], colour, name, size=1.0 if colour == "black" else 1.6
            )
        title = f"{relations.correlations[a, b]:.2f} (samples {relations.sample_correlations[a, b]:.2f})"
        panel.name(title, labels[a], labels[b])
    if len(relations.factors):
        for values, colour, _ in clouds:
            sums = np.sort(values[:, : len(relations.factors)] @ relations.factors)
            sums = sums[np.isfinite(sums)]
            panels[-1].line(sums, np.linspace(0, 100, len(sums)), colour)
        panels[-1].upright(relations.total, ORANGE, "Total", dashes=DASHED)
        # Closed parts differ from their total by rounding alone, which is not worth an axis.
        panels[-1].x.include([0.99 * relations.total, 1.01 * relations.total])
        panels[-1].name("Sum of the parts", "Sum", "Share below (%)")
    return sheet


@picture
def cross_variogram_plots(pairs: Sequence[CrossVariogram]) -> Sheet:
    """Draw the cross-variograms of the realizations and the samples, for the most related pairs."""
    strongest = sorted(pairs, key=lambda each: -np.abs(each.samples).max())[:MOST_PAIRS]
    shown = [each for each in pairs if each in strongest]
    sheet, panels = charts(len(shown), {1: 2, 2: 2, 4: 4}.get(len(shown), 3), 1.6)
    for panel, pair in zip(panels, shown, strict=True):
        panel.line([-EDGE, EDGE], 0.0, GREY, width=0.8)
        _draw_realizations(panel, pair.lags, pair.simulated)
        panel.marks(pair.sample_lags, pair.samples, "black", "Samples")
        panel.name(" and ".join(short(name, 14) for name in pair.names), "Lag distance", "Cross-variogram")
        panel.x.low = 0
        panel.y.include([-0.2, 0.2])
    return sheet


@picture
def convergence_plots(runs: Sequence[Convergence], labels: Sequence[str]) -> Sheet:
    """Draw how each variable's mean grade and its range settle as realizations are added.

    The realizations of a Latin hypercube are drawn all together instead, in order of their grade.
    """
    sheet, panels = charts(len(runs), 2 if len(runs) in (1, 2, 4) else 3)
    for panel, run, label in zip(panels, runs, labels, strict=True):
        title = f"Mean grade of {short(run.variable, 20)}"
        if run.hypercube is not None:
            shares = 100 * (np.arange(len(run.hypercube)) + 0.5) / len(run.hypercube)
            panel.boxes((-EDGE, EDGE), (run.low[0], run.high[0]), PALE, "P10 to P90")
            panel.line([-EDGE, EDGE], run.mean[0], BLUE, "Mean")
            panel.marks(shares, run.hypercube, "black", "Realizations", size=1.5)
            panel.name(title, "Share of the hypercube (%)", label)
            continue
        panel.band(run.counts, run.low, run.high, PALE, "P10 to P90")
        panel.line(run.counts, run.mean, BLUE, "Mean")
        if len(run.counts) < 3:
            panel.marks(run.counts, run.mean, BLUE, "Mean", size=6)
        panel.name(title, "Number of realizations", label)
        panel.x.is_whole = True
    return sheet


def _draw_realizations(panel: Panel, places: np.ndarray, values: np.ndarray) -> None:
    """Draw pale lines for the first realizations of `values` [realization, place], and the mean of all."""
    panel.line(places, values[:MOST_LINES], PALE, "Realizations", width=0.8)
    mean = np.ma.masked_invalid(values).mean(axis=0)
    panel.line(places, mean.filled(np.nan), BLUE, "Their mean", width=1.6)


def _diagonal(panel: Panel, ends: np.ndarray) -> None:
    panel.line(ends, ends, GREY, "Equality", width=0.9, dashes=DASHED)


@dataclass(frozen=True)
class Exhibit:
    """One figure among the page's checks, with the checks that are listed below it."""

    title: str
    picture: Picture | None
    caption: str
    checks: list[Check]


def validation_exhibits(
    validation: Validation, units: Mapping[str, str | None], axis_labels: Mapping[str, str]
) -> list[tuple[str, list[Exhibit]]]:
    """Return the page's chapters of checks, each as its title and its plots. Every check appears once."""

    def label(name: str) -> str:
        return labelled(name, units.get(name), 16)

    chapters = [(each.title, _domain_exhibits(each, label, axis_labels)) for each in validation.chapters]
    chapters += [("Rock types", _rock_exhibits(validation.geology))] if validation.geology else []
    return [
        chapter
        for chapter in (*chapters, ("The whole study", _study_exhibits(validation, label)))
        if chapter[1]
    ]


def _domain_exhibits(
    chapter: Chapter, label: Callable[[str], str], axis_labels: Mapping[str, str]
) -> list[Exhibit]:
    """Return the plots for the variables that are simulated together in one domain."""
    left, exhibits = list(chapter.checks), []
    for evidence in chapter.variables:
        name, accuracy = evidence.name, evidence.accuracy
        caption = "Simulated nodes against declustered samples, so points against points."
        by_mass = f" Grades are weighted by {evidence.mass}." if evidence.mass else ""
        caption += by_mass
        if accuracy:
            caption += f" Accuracy is of {counted(accuracy.count, 'sample')} ({accuracy.source}):"
            caption += " below the diagonal, the intervals are too narrow."
        checks = _remove_checks(left, ("histogram", "mean", "declustering", "accuracy"), name)
        exhibits.append(
            Exhibit(f"Distribution of {name}", distributions(evidence, label(name)), caption, checks)
        )
        if evidence.swaths:
            plots = swath_plots(evidence.swaths, label(name), axis_labels)
            caption = "Means in slices of the grid. The realizations should follow the other models' trends."
            caption += " Where the bars show few samples, their mean is no guide." + by_mass
            exhibits.append(
                Exhibit(f"Swaths of {name}", plots, caption, _remove_checks(left, ("swath",), name))
            )
        if evidence.variograms:
            plots = variogram_plots(evidence.variograms, f"Variogram of {short(name, 16)}")
            caption = (
                "In its own units, squared, between points, with the top 1% capped. The model is taken at "
                "the samples' own pairs. The realizations cover the whole domain, which may be poorer."
            )
            checks = _remove_checks(left, ("grade_variogram",), name)
            exhibits.append(Exhibit(f"Variograms of {name} as a grade", plots, caption, checks))
        if evidence.prediction:
            plots = prediction_plots(evidence.prediction, label(name))
            caption = (
                "At the samples of the validation file. The means of classes should follow the diagonal."
            )
            checks = _remove_checks(left, ("bias", "conditional_bias", "hole_means"), name)
            exhibits.append(Exhibit(f"Predictions of {name}", plots, caption, checks))
    for field, directions in chapter.variograms.items():
        if directions:
            checks = _remove_checks(left, ("variogram", "variogram_fit", "variogram_reproduction"), field)
            plots = variogram_plots(directions)
            caption = (
                "Of the Gaussian values, at the support simulated. Points off the scale lie on its edge."
            )
            exhibits.append(Exhibit(f"Variograms of {field}", plots, caption, checks))
    if chapter.relations and len(chapter.relations.names) > 1:
        plots = scatter_plots(chapter.relations, [label(name) for name in chapter.relations.names])
        caption = "Above each plot is the rank correlation of the simulated nodes, and that of the samples."
        exhibits.append(
            Exhibit(
                "Relations between the grades", plots, caption, _remove_checks(left, ("correlation", "sum"))
            )
        )
        if pairs := chapter.relations.cross_variograms:
            plots, checks = cross_variogram_plots(pairs), _remove_checks(left, ("cross_variogram",))
            exhibits.append(Exhibit("Cross-variograms", plots, _CROSS_CAPTION, checks))
        for matrix in chapter.relations.variations:
            caption = (
                "The variance of the logarithm of each ratio of two parts, at the simulated nodes and, in "
                "brackets, at the declustered samples. It is small where two parts keep their proportion."
            )
            plot, checks = (
                variation_table(matrix),
                _remove_checks(left, ("variation_matrix",), matrix.variable),
            )
            exhibits.append(Exhibit(f"Variation matrix of {matrix.variable}", plot, caption, checks))
    return exhibits + _other_checks(left)


def _rock_exhibits(geology: GeologyFindings) -> list[Exhibit]:
    """Return the plots that check simulated rock types."""
    left, proportions = list(geology.checks), geology.proportions
    bars, caption = proportion_bars(proportions), "Each type's share of the model."
    exhibits = [
        Exhibit("Proportions of the rock types", bars, caption, _remove_checks(left, ("proportions",)))
    ]
    if geology.variograms:
        plots = indicator_plots(proportions.names, proportions.samples, geology.variograms)
        caption = (
            "Of each block's commonest type: between the blocks that hold samples, and in the realizations "
            "at the same lags in the ground between the holes."
        )
        if len(proportions.names) > MOST_TYPES:
            caption += f" The {MOST_TYPES} commonest types are shown."
        exhibits.append(
            Exhibit("Indicator variograms", plots, caption, _remove_checks(left, ("indicator_variogram",)))
        )
    if geology.contacts.samples.any() or geology.contacts.simulated.any():
        bars = contact_bars(proportions.names, geology.contacts)
        caption = (
            "How often neighbouring blocks join two types: down the holes, and in the realizations between "
            "them. A contact that only the realizations have may be one that the geology forbids."
        )
        exhibits.append(
            Exhibit("Contacts between the rock types", bars, caption, _remove_checks(left, ("contacts",)))
        )
    if scores := geology.scores:
        caption = (
            f"At {counted(scores.count, 'sample')} ({scores.source}), how often a type is found where it is "
            "given each probability. Points that rise less steeply than the diagonal show too much "
            f"confidence. The likeliest type is right at {scores.accuracy[0]:.1%} of them, and the Brier "
            f"score, where 0 is perfect, is {scores.brier[0]:.3f}. Plain proportions have "
            f"{scores.accuracy[1]:.1%} and {scores.brier[1]:.3f}."
        )
        plot, checks = reliability_plot(scores), _remove_checks(left, ("reliability",))
        exhibits.append(Exhibit("Predictions of the rock type", plot, caption, checks))
    return exhibits + _other_checks(left)


def _study_exhibits(validation: Validation, label: Callable[[str], str]) -> list[Exhibit]:
    """Return the plots that concern the whole study, and not one domain."""
    left, exhibits = list(validation.general), []
    for domain, pairs in validation.cross_variograms.items():
        checks = [each for each in left if (each.name, each.domain) == ("cross_variogram", domain)]
        left = [each for each in left if each not in checks]
        title = "Cross-variograms" if domain == "all" else f"Cross-variograms in {domain}"
        exhibits.append(Exhibit(title, cross_variogram_plots(pairs), _CROSS_CAPTION, checks))
    for curves in validation.tonnages:
        name, plots = curves.variable, tonnage_plots(curves, label(curves.variable))
        caption = (
            "Blocks against the samples, which the discrete Gaussian model takes to the blocks' support."
        )
        if curves.mass:
            caption += f" Tonnes are those of the product, and grades are weighted by {curves.mass}."
        checks = _remove_checks(left, ("grade_tonnage",), name)
        exhibits.append(Exhibit(f"Grade and tonnage of {name} against the samples", plots, caption, checks))
    if runs := validation.convergence:
        plots = convergence_plots(runs, [label(run.variable) for run in runs])
        caption = "With enough realizations, the mean and the band have stopped moving."
        if runs[0].hypercube is not None:
            caption = (
                "A Latin hypercube is balanced only as a whole, so all its realizations are shown, sorted."
            )
        exhibits.append(Exhibit("Convergence", plots, caption, _remove_checks(left, ("convergence",))))
    return exhibits + _other_checks(left)


def _remove_checks(checks: list[Check], names: Sequence[str], variable: str | None = None) -> list[Check]:
    """Remove from `checks` and return those with these `names`, and of this `variable` if it is given."""
    taken = [check for check in checks if check.name in names and variable in (None, check.variable)]
    checks[:] = [check for check in checks if not any(check is each for each in taken)]
    return taken


def _other_checks(checks: list[Check]) -> list[Exhibit]:
    """Return a last exhibit, with no picture, for the checks that no plot shows, if there are any."""
    return [Exhibit("Other checks", None, "", checks)] if checks else []

"""Figures that set the realizations beside the samples and the model, each with the checks that it shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcsim.checks.findings import (
    Accuracy,
    Chapter,
    Check,
    Convergence,
    Direction,
    Geology,
    Histogram,
    Prediction,
    Relations,
    Swath,
    Tonnage,
    Validation,
    VariableEvidence,
)
from hpcsim.errors import counted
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
    add_legend,
    charts,
    labelled,
    name_chart,
    picture,
    short,
)

MOST_LINES, MOST_PAIRS = 50, 12


@picture
def distributions(evidence: VariableEvidence, label: str) -> Figure:
    figure, panels = charts(3 if evidence.accuracy else 2)
    _histogram(panels[0], evidence.histogram, label)
    _quantiles(panels[1], evidence.histogram, label)
    if evidence.accuracy:
        _accuracy(panels[2], evidence.accuracy)
    return add_legend(figure, panels)


def _histogram(panel: Axes, histogram: Histogram, label: str) -> None:
    edges, shares = histogram.edges, 100 * histogram.shares
    low, high = shares.min(axis=0), shares.max(axis=0)
    panel.stairs(high, edges, baseline=low, fill=True, color=PALE)
    panel.stairs(shares.mean(axis=0), edges, color=BLUE, linewidth=1.2)
    panel.stairs(100 * histogram.sample_shares, edges, color="black", label="Declustered samples")
    name_chart(panel, "Histogram", label, "Frequency (%)")
    panel.set_ylim(bottom=0)


def _quantiles(panel: Axes, histogram: Histogram, label: str) -> None:
    _ensemble(panel, histogram.sample_quantiles, histogram.quantiles)
    _diagonal(panel, histogram.sample_quantiles[[0, -1]])
    name_chart(panel, "Q-Q plot", f"Samples: {label}", "Realizations")


def _accuracy(panel: Axes, accuracy: Accuracy) -> None:
    _diagonal(panel, np.array([0, 100]))
    intervals, shares = 100 * accuracy.intervals, 100 * accuracy.shares
    panel.plot(intervals, shares, "o", color=ORANGE, markersize=4, label="Held-back samples")
    name_chart(panel, "Accuracy", "Probability interval (%)", "Samples within it (%)")


@picture
def swath_plots(swaths: Sequence[Swath], label: str, axis_labels: Mapping[str, str]) -> Figure:
    figure, panels = charts(len(swaths), max(len(swaths), 2))
    for panel, swath in zip(panels, swaths, strict=True):
        _ensemble(panel, swath.centres, swath.simulated)
        for values, name, style in (
            (swath.nearest, "Nearest neighbour", {"color": GREEN, "linestyle": ":", "linewidth": 1.8}),
            (swath.kriged, "Kriged", {"color": ORANGE, "linestyle": "--"}),
            (swath.samples, "Samples", {"color": "black", "linestyle": "", "marker": "o", "markersize": 3}),
        ):
            if np.isfinite(values).any():
                panel.plot(swath.centres, values, label=name)[0].set(**style)
        name_chart(panel, f"Swath along {swath.axis}", axis_labels.get(swath.axis, swath.axis), label)
        _count_bars(panel, swath)
    return add_legend(figure, panels)


def _count_bars(panel: Axes, swath: Swath) -> None:
    """Along the foot of the panel, below the curves."""
    (low, high), most = panel.get_ylim(), max(int(swath.counts.max()), 1)
    foot, room = low - 0.3 * (high - low), 0.24 * (high - low)
    heights, width = room * swath.counts / most, 0.85 * (swath.centres[1] - swath.centres[0])
    panel.bar(swath.centres, heights, width, foot, color="#d0d0d0", label="Number of samples", zorder=0)
    panel.text(
        swath.centres[swath.counts.argmax()],
        foot + room,
        f"{most:,}",
        ha="center",
        va="bottom",
        size=7.5,
        color=GREY,
    )
    panel.set_yticks([tick for tick in panel.get_yticks() if low <= tick <= high])
    panel.set_ylim(foot, high)


@picture
def variogram_plots(directions: Sequence[Direction], label: str = "Variogram") -> Figure:
    figure, panels = charts(len(directions), {1: 2, 2: 2, 4: 4}.get(len(directions), 3))
    tops = [np.nanmax(each, initial=0) for one in directions for each in (one.model, one.simulated)]
    highest = max(np.nanmax(direction.samples, initial=0) for direction in directions)
    top = 1.08 * np.clip(highest, max(tops), 1.6 * max(tops)) or 1.0
    for panel, direction in zip(panels, directions, strict=True):
        if len(direction.lags):
            _ensemble(panel, direction.lags, direction.simulated)
        panel.plot(direction.model_lags, direction.model, "--", color=ORANGE, linewidth=1.8, label="Model")
        if len(direction.sample_lags):
            heights = np.minimum(direction.samples, top)
            panel.plot(direction.sample_lags, heights, "ko", markersize=3, label="Samples", clip_on=False)
        title = direction.title[:1].upper() + direction.title[1:]
        name_chart(panel, short(title), "Lag distance", label)
        panel.set(xlim=(0, None), ylim=(0, top))
    return add_legend(figure, panels)


@picture
def prediction_plots(prediction: Prediction, label: str) -> Figure:
    figure, panels = charts(2 if len(prediction.hole_means) else 1, 2, 2.4)
    predicted, actual = prediction.predicted, prediction.actual
    panels[0].plot(predicted, actual, ".", color="black", markersize=3, mew=0, label="Held back")
    classes = np.array_split(np.argsort(predicted), np.clip(len(actual) // 20, 1, 8))
    means = np.transpose([(predicted[each].mean(), actual[each].mean()) for each in classes])
    panels[0].plot(*means, "o-", color=ORANGE, markersize=4, label="Means of classes")
    _diagonal(panels[0], np.array([min(predicted.min(), actual.min()), predicted.max()]))
    name_chart(panels[0], "Predicted against actual", f"Predicted {label}", f"Actual {label}")
    for panel in panels[1:]:
        order = np.argsort(prediction.hole_bands[1])
        places, (low, _, high) = 1 + np.arange(len(order)), prediction.hole_bands[:, order]
        panel.bar(places, high - low, 0.8, low, color=PALE, label="P10 to P90")
        panel.plot(places, prediction.hole_means[order], "ko", markersize=3)
        panel.use_sticky_edges = False
        panel.locator_params("x", integer=True)
        name_chart(panel, "Means of whole holes", "Holes, from the poorest predicted", label)
    return add_legend(figure, panels)


@picture
def tonnage_plots(curves: Tonnage, label: str) -> Figure:
    figure, panels = charts(2, 2)
    both = np.dstack([curves.samples, curves.simulated])
    # The grade of the last few blocks is noise.
    grades = np.divide(both[1], both[0], out=np.full(both[0].shape, np.nan), where=both[0] > 0.01)
    charted = (100 * both[0], "Tonnes", "Share of all (%)"), (grades, "Grade", label)
    for panel, (values, title, up) in zip(panels, charted, strict=True):
        _ensemble(panel, curves.cutoffs, values[:, 1:].T)
        panel.plot(curves.cutoffs, values[:, 0], "k--", label="Declustered samples, at block support")
        name_chart(panel, f"{title} at or above the cutoff", f"Cutoff: {label}", up)
    return add_legend(figure, panels)


@picture
def scatter_plots(relations: Relations, labels: Sequence[str]) -> Figure:
    """The most correlated pairs, in the variables' order, and the sum of the parts."""
    strength = np.nan_to_num(np.abs(relations.sample_correlations))
    pairs = sorted(sorted(combinations(range(len(labels)), 2), key=lambda pair: -strength[pair])[:MOST_PAIRS])
    figure, panels = charts(len(pairs) + bool(len(relations.factors)), 4 if len(pairs) > 2 else 3, 1.6)
    clouds = (relations.simulated, "#56b4e9", "Simulated nodes"), (relations.samples, "black", "Samples")
    for panel, (a, b) in zip(panels, pairs, strict=False):
        for values, colour, name in clouds:
            size = 1.6 if colour == "black" else 3
            panel.plot(*values[:1500, [a, b]].T, ".", color=colour, markersize=size, mew=0, label=name)
        title = f"{relations.correlations[a, b]:.2f} (samples {relations.sample_correlations[a, b]:.2f})"
        name_chart(panel, title, labels[a], labels[b])
    if len(relations.factors):
        for values, colour, _ in clouds:
            sums = np.sort(values[:, : len(relations.factors)] @ relations.factors)
            sums = sums[np.isfinite(sums)]
            panels[-1].plot(sums, np.linspace(0, 100, len(sums)), color=colour)
        panels[-1].axvline(relations.total, color=ORANGE, linestyle="--", label="Total")
        low, high = panels[-1].get_xlim()
        # Closed parts differ from their total by rounding alone, which is not worth an axis.
        panels[-1].set_xlim(min(low, 0.99 * relations.total), max(high, 1.01 * relations.total))
        name_chart(panels[-1], "Sum of the parts", "Sum", "Share below (%)")
    add_legend(figure, panels)
    for handle in figure.legends[0].legend_handles if figure.legends else ():
        if handle is not None:
            handle.set(markersize=9)
    return figure


@picture
def convergence_plots(runs: Sequence[Convergence], labels: Sequence[str]) -> Figure:
    figure, panels = charts(len(runs), 2 if len(runs) in (1, 2, 4) else 3)
    for panel, run, label in zip(panels, runs, labels, strict=True):
        title = f"Mean grade of {short(run.variable, 20)}"
        if run.hypercube is not None:
            shares = 100 * (np.arange(len(run.hypercube)) + 0.5) / len(run.hypercube)
            panel.axhspan(run.low[0], run.high[0], color=PALE, linewidth=0, label="P10 to P90")
            panel.axhline(run.mean[0], color=BLUE, label="Mean")
            panel.plot(shares, run.hypercube, "k.", markersize=3, label="Realizations")
            name_chart(panel, title, "Share of the hypercube (%)", label)
            continue
        panel.fill_between(run.counts, run.low, run.high, color=PALE, linewidth=0, label="P10 to P90")
        panel.plot(run.counts, run.mean, color=BLUE, marker="o" if len(run.counts) < 3 else "", label="Mean")
        name_chart(panel, title, "Number of realizations", label)
        panel.locator_params("x", integer=True)
    return add_legend(figure, panels)


def _ensemble(panel: Axes, places: np.ndarray, values: np.ndarray) -> None:
    """Pale lines for the first realizations of `values` [realization, place], and the mean of all."""
    lines = [np.column_stack([places, row]) for row in values[:MOST_LINES]]
    panel.add_collection(LineCollection(lines, colors=PALE, linewidths=0.8, label="Realizations", zorder=1))
    mean = np.ma.masked_invalid(values).mean(axis=0)
    panel.plot(places, mean, color=BLUE, linewidth=1.6, label="Their mean")


def _diagonal(panel: Axes, ends: np.ndarray) -> None:
    panel.plot(ends, ends, color=GREY, linestyle="--", linewidth=0.9, label="Equality")


@dataclass(frozen=True)
class Exhibit:
    title: str
    picture: Picture | None
    caption: str
    checks: list[Check]


def validation_exhibits(
    validation: Validation, units: Mapping[str, str | None], axis_labels: Mapping[str, str]
) -> list[tuple[str, list[Exhibit]]]:
    """Titled chapters, in which every check stands once."""

    def label(name: str) -> str:
        return labelled(name, units.get(name), 16)

    chapters = [(each.title, _chapter(each, label, axis_labels)) for each in validation.chapters]
    chapters += [("Rock types", _geology(validation.geology))] if validation.geology else []
    return [
        chapter for chapter in (*chapters, ("The whole study", _general(validation, label))) if chapter[1]
    ]


def _chapter(chapter: Chapter, label: Callable[[str], str], axis_labels: Mapping[str, str]) -> list[Exhibit]:
    left, exhibits = list(chapter.checks), []
    for evidence in chapter.variables:
        name, accuracy = evidence.name, evidence.accuracy
        caption = "Simulated nodes against declustered samples, so points against points."
        if accuracy:
            caption += f" Accuracy is of {counted(accuracy.count, 'sample')} ({accuracy.source}):"
            caption += " below the diagonal, the intervals are too narrow."
        checks = _take(left, ("histogram", "mean", "declustering", "accuracy"), name)
        exhibits.append(
            Exhibit(f"Distribution of {name}", distributions(evidence, label(name)), caption, checks)
        )
        if evidence.swaths:
            plots = swath_plots(evidence.swaths, label(name), axis_labels)
            caption = "Means in slices of the grid. The realizations should follow the other models' trends."
            caption += " Where the bars show few samples, their mean is no guide."
            exhibits.append(Exhibit(f"Swaths of {name}", plots, caption, _take(left, ("swath",), name)))
        if evidence.variograms:
            plots = variogram_plots(evidence.variograms, f"Variogram of {short(name, 16)}")
            caption = (
                "In its own units, squared, between points, with the top 1% capped. The model is taken at "
                "the samples' own pairs. The realizations cover the whole domain, which may be poorer."
            )
            checks = _take(left, ("grade_variogram",), name)
            exhibits.append(Exhibit(f"Variograms of {name} as a grade", plots, caption, checks))
        if evidence.prediction:
            plots = prediction_plots(evidence.prediction, label(name))
            caption = (
                "At the samples of the validation file. The means of classes should follow the diagonal."
            )
            checks = _take(left, ("bias", "conditional_bias", "hole_means"), name)
            exhibits.append(Exhibit(f"Predictions of {name}", plots, caption, checks))
    for field, directions in chapter.variograms.items():
        if directions:
            checks = _take(left, ("variogram", "variogram_fit", "variogram_reproduction"), field)
            plots = variogram_plots(directions)
            caption = (
                "Of the Gaussian values, at the support simulated. Points off the scale lie on its edge."
            )
            exhibits.append(Exhibit(f"Variograms of {field}", plots, caption, checks))
    if chapter.relations and len(chapter.relations.names) > 1:
        plots = scatter_plots(chapter.relations, [label(name) for name in chapter.relations.names])
        caption = "Above each plot is the rank correlation of the simulated nodes, and that of the samples."
        exhibits.append(
            Exhibit("Relations between the grades", plots, caption, _take(left, ("correlation", "sum")))
        )
    return exhibits + _others(left)


def _geology(geology: Geology) -> list[Exhibit]:
    left, proportions = list(geology.checks), geology.proportions
    bars, caption = proportion_bars(proportions), "Each type's share of the model."
    exhibits = [Exhibit("Proportions of the rock types", bars, caption, _take(left, ("proportions",)))]
    if geology.variograms:
        plots = indicator_plots(proportions.names, proportions.samples, geology.variograms)
        caption = (
            "Of each block's commonest type: between the blocks that hold samples, and in the realizations "
            "at the same lags in the ground between the holes."
        )
        if len(proportions.names) > MOST_TYPES:
            caption += f" The {MOST_TYPES} commonest types are shown."
        exhibits.append(
            Exhibit("Indicator variograms", plots, caption, _take(left, ("indicator_variogram",)))
        )
    if geology.contacts.samples.any() or geology.contacts.simulated.any():
        bars = contact_bars(proportions.names, geology.contacts)
        caption = (
            "How often neighbouring blocks join two types: down the holes, and in the realizations between "
            "them. A contact that only the realizations have may be one that the geology forbids."
        )
        exhibits.append(Exhibit("Contacts between the rock types", bars, caption, _take(left, ("contacts",))))
    if scores := geology.scores:
        caption = (
            f"At {counted(scores.count, 'sample')} ({scores.source}), how often a type is found where it is "
            "given each probability. Points that rise less steeply than the diagonal show too much "
            f"confidence. The likeliest type is right at {scores.accuracy[0]:.1%} of them, and the Brier "
            f"score, where 0 is perfect, is {scores.brier[0]:.3f}. Plain proportions have "
            f"{scores.accuracy[1]:.1%} and {scores.brier[1]:.3f}."
        )
        plot, checks = reliability_plot(scores), _take(left, ("reliability",))
        exhibits.append(Exhibit("Predictions of the rock type", plot, caption, checks))
    return exhibits + _others(left)


def _general(validation: Validation, label: Callable[[str], str]) -> list[Exhibit]:
    left, exhibits = list(validation.general), []
    for curves in validation.tonnages:
        name, plots = curves.variable, tonnage_plots(curves, label(curves.variable))
        caption = (
            "Blocks against the samples, which the discrete Gaussian model takes to the blocks' support."
        )
        checks = _take(left, ("grade_tonnage",), name)
        exhibits.append(Exhibit(f"Grade and tonnage of {name} against the samples", plots, caption, checks))
    if runs := validation.convergence:
        plots = convergence_plots(runs, [label(run.variable) for run in runs])
        caption = "With enough realizations, the mean and the band have stopped moving."
        if runs[0].hypercube is not None:
            caption = (
                "A Latin hypercube is balanced only as a whole, so all its realizations are shown, sorted."
            )
        exhibits.append(Exhibit("Convergence", plots, caption, _take(left, ("convergence",))))
    return exhibits + _others(left)


def _take(checks: list[Check], names: Sequence[str], variable: str | None = None) -> list[Check]:
    """Remove and return the checks with these names."""
    taken = [check for check in checks if check.name in names and variable in (None, check.variable)]
    checks[:] = [check for check in checks if not any(check is each for each in taken)]
    return taken


def _others(checks: list[Check]) -> list[Exhibit]:
    return [Exhibit("Other checks", None, "", checks)] if checks else []

"""The validation part of the report's page: each picture with the checks that it shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hpcsim.analysis.checks.results import Chapter, Check, Validation
from hpcsim.report.pages import validation_figures as figures
from hpcsim.report.pages.pictures import Picture, labelled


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
    return [
        chapter for chapter in (*chapters, ("The whole study", _general(validation, label))) if chapter[1]
    ]


def _chapter(chapter: Chapter, label: Callable[[str], str], axis_labels: Mapping[str, str]) -> list[Exhibit]:
    left, exhibits = list(chapter.checks), []
    for evidence in chapter.variables:
        name, accuracy = evidence.name, evidence.accuracy
        caption = "Simulated nodes against declustered samples, so points against points."
        if accuracy:
            caption += f" Accuracy is of {accuracy.count:,} samples ({accuracy.source}):"
            caption += " below the diagonal, the intervals are too narrow."
        checks = _take(left, ("histogram", "mean", "declustering", "accuracy"), name)
        exhibits.append(
            Exhibit(f"Distribution of {name}", figures.distributions(evidence, label(name)), caption, checks)
        )
        if evidence.swaths:
            plots = figures.swath_plots(evidence.swaths, label(name), axis_labels)
            caption = "Means in slices of the grid. The realizations should follow the other models' trends."
            exhibits.append(Exhibit(f"Swaths of {name}", plots, caption, _take(left, ("swath",), name)))
    for field, directions in chapter.variograms.items():
        if directions:
            checks = _take(left, ("variogram", "variogram_reproduction"), field)
            plots = figures.variogram_plots(directions)
            caption = (
                "Of the Gaussian values, at the support simulated. Points off the scale lie on its edge."
            )
            exhibits.append(Exhibit(f"Variograms of {field}", plots, caption, checks))
    if chapter.relations and len(chapter.relations.names) > 1:
        plots = figures.scatter_plots(chapter.relations, [label(name) for name in chapter.relations.names])
        caption = "Above each plot is the rank correlation of the simulated nodes, and that of the samples."
        exhibits.append(
            Exhibit("Relations between the grades", plots, caption, _take(left, ("correlation", "sum")))
        )
    return exhibits + _others(left)


def _general(validation: Validation, label: Callable[[str], str]) -> list[Exhibit]:
    left, exhibits = list(validation.general), []
    if validation.proportions:
        bars, caption = figures.proportion_bars(validation.proportions), "Each type's share of the model."
        exhibits.append(
            Exhibit("Proportions of the rock types", bars, caption, _take(left, ("proportions",)))
        )
    if runs := validation.convergence:
        plots = figures.convergence_plots(runs, [label(run.variable) for run in runs])
        caption = "With enough realizations, the mean and the band have stopped moving."
        exhibits.append(Exhibit("Convergence", plots, caption, _take(left, ("convergence",))))
    return exhibits + _others(left)


def _take(checks: list[Check], names: Sequence[str], variable: str | None = None) -> list[Check]:
    """Remove and return the checks with these names."""
    taken = [check for check in checks if check.name in names and variable in (None, check.variable)]
    checks[:] = [check for check in checks if not any(check is each for each in taken)]
    return taken


def _others(checks: list[Check]) -> list[Exhibit]:
    return [Exhibit("Other checks", None, "", checks)] if checks else []

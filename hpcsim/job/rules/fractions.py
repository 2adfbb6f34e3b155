"""Rules for `[multivariate.fractions]`."""

from collections import Counter

from hpcsim.job.schema import Job, Multivariate

_KEY = ("multivariate", "fractions")
_MOST_VARIABLES = 64
_INSTEAD = {
    "variables": "The fractions name their own grades, and give the head grades. Other variables take a "
    "[variables.NAME] table.",
    "recovery": "Each fraction's mass is its recovery.",
    "partition": "Each part is set against those after it.",
}


def check_fractions(job: Job, section: Multivariate) -> None:
    """Refuse keys that do not go with fractions, names that clash, and columns that are used twice."""
    for key in (key for key in _INSTEAD if getattr(section, key)):
        cause = "this does not go with multivariate.fractions"
        raise job.refuse(("multivariate", key), cause, f"Remove this key. {_INSTEAD[key]}")
    if section.logratio == "none":
        cause = "the masses of fractions add up only through log-ratios"
        raise job.refuse(("multivariate", "logratio"), cause, "Remove this key.")
    names = [
        *section.members,
        *(f"mass_{n}" for n, each in section.fractions.items() if "mass" in each.grades),
    ]
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise job.refuse(_KEY, f"two variables would be called {name}", "Rename a fraction or a grade.")
    if not section.masses:
        raise job.refuse(_KEY, "no fraction has a grade", 'Give some, as in grades = { Fe = "Fe_Lump" }.')
    if (count := len(section.members) - len(section.heads)) > _MOST_VARIABLES:
        cause = f"there are {count} masses and grades, and at most {_MOST_VARIABLES} are simulated together"
        raise job.refuse(_KEY, cause, "Leave some grades out.")
    columns = []
    for name, fraction in section.fractions.items():
        if section.closure == "rescale" and len(fraction.grades) == 1:
            cause = f"the one grade of {name} cannot be rescaled"
            raise job.refuse(("multivariate", "closure"), cause, 'Use "filler".')
        columns += [fraction.mass, *fraction.grades.values()]
        for column in (column for column, count in Counter(columns).items() if count > 1):
            cause = f"the column {column!r} is used twice"
            raise job.refuse((*_KEY, name), cause, "Give each mass and each grade a column of its own.")
    for name in section.members:
        _check_member(job, section, name)


def _check_member(job: Job, section: Multivariate, name: str) -> None:
    """Refuse the keys that a fraction's mass or a head grade cannot have, such as a cap."""
    variable, keys, cause = job.variables[name], ["cap"], "a cap would keep the masses from adding up"
    if name in section.masses:
        return
    if name in section.heads:
        keys, cause = ["column", "cap"], f"{name} is a head grade, which is derived from the fractions"
    elif variable.units != "%":
        cause = "the masses of fractions are percentages"
        raise job.refuse(("variables", name, "units"), cause, "Remove this key.")
    layers = [(("domains", domain), each) for domain, each in variable.domains.items()]
    for place, layer in [((), variable), *layers]:
        for key in (key for key in keys if getattr(layer, key) is not None):
            raise job.refuse(("variables", name, *place, key), cause, "Remove this key.")

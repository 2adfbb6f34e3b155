"""The check, before any block is drawn, that the mark of missing values cannot be a block's value."""

from typing import NamedTuple

import numpy as np

from hpcsim.errors import rounded
from hpcsim.model.model import Model
from hpcsim.results.export.blocks import ExportVariable
from hpcsim.results.export.text import MISSING


class MarkDoubt(NamedTuple):
    """A reason why the mark of missing values may be a real value, and whether it certainly is one."""

    cause: str
    is_certain: bool


def doubt_of_mark(model: Model, missing: float | None) -> MarkDoubt | None:
    """Return the reason why a block could have the value that marks missing ones, or None if there is none.

    The clash is certain if the mark is a sample's value or a rock type's code, which blocks take exactly. Any
    other value within a histogram's range is taken only by chance.
    """
    mark, doubt = np.float32(MISSING if missing is None else missing), None
    subject = f"{rounded(mark)}, the mark of missing values,"
    types = ExportVariable("", lambda *_: np.zeros(0), labels=model.domains.names)
    if model.categories.is_drawn and mark in types.codes:
        return MarkDoubt(f"{subject} is the code of a rock type", True)
    for grades in model.grades:
        for number, name in enumerate(grades.variables):
            values, title = grades.samples.values[:, number], model.domains.title(name, grades.code)
            if (values.astype(np.float32) == mark).any():
                return MarkDoubt(f"{subject} is a sample's value of {title}", True)
            if tables := grades.transform.tables:
                values = tables[number].values
            if (values.astype(np.float32) <= mark).any() and (values.astype(np.float32) >= mark).any():
                doubt = MarkDoubt(f"{subject} lies within the range of {title}", False)
    return doubt

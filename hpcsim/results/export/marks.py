"""Whether a mark of missing values could be a block's value, as far as a model tells before it is drawn."""

from typing import NamedTuple

import numpy as np

from hpcsim.errors import rounded
from hpcsim.model.model import Model
from hpcsim.results.export.blocks import Variable
from hpcsim.results.export.text import MISSING


class Doubt(NamedTuple):
    cause: str
    is_certain: bool


def doubt_of_mark(model: Model, missing: float | None) -> Doubt | None:
    """Blocks take the very values of samples and codes, and any other within the histogram only by chance."""
    mark, doubt = np.float32(MISSING if missing is None else missing), None
    subject = f"{rounded(mark)}, the mark of missing values,"
    types = Variable("", lambda *_: np.zeros(0), labels=model.domains.names)
    if model.categories.is_drawn and mark in types.codes:
        return Doubt(f"{subject} is the code of a rock type", True)
    for grades in model.grades:
        for number, name in enumerate(grades.variables):
            values, title = grades.samples.values[:, number], model.domains.title(name, grades.code)
            if (values.astype(np.float32) == mark).any():
                return Doubt(f"{subject} is a sample's value of {title}", True)
            if tables := grades.transform.tables:
                values = tables[number].values
            if (values.astype(np.float32) <= mark).any() and (values.astype(np.float32) >= mark).any():
                doubt = Doubt(f"{subject} lies within the range of {title}", False)
    return doubt

"""The comparison of each inexact source of samples with the trusted samples that lie close to it."""

from collections.abc import Iterator

import numpy as np

from hpcsim.exploration.findings import SourcePairs
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.source_pairs import fit_bias
from hpcsim.fitting.sources import comparisons_of, read_source
from hpcsim.inputs.reading import Inputs
from hpcsim.model.model import Model


def source_pairs(inputs: Inputs, model: Model) -> Iterator[SourcePairs]:
    """Yield the close pairs of each variable and inexact source, over all the domains."""
    for domains in model.sets:
        sources = {part.source.name: part.source for each in domains for part in each.inexact or ()}
        for name, source in sources.items():
            sets = [GradeSet.holding(inputs, each.variables[0], each.code) for each in domains]
            read = [read_source(each, name) for each in sets]
            for index, variable in enumerate(domains[0].variables):
                comparisons, bias = comparisons_of(sets, domains, read, index), source.bias[index]
                if count := sum(len(each.samples) for each in comparisons):
                    trusted, partners, _ = np.hstack([each.paired(bias) for each in comparisons])
                    ratio = fit_bias(comparisons)
                    yield SourcePairs(
                        variable,
                        name,
                        count,
                        trusted,
                        partners * bias,
                        ratio.value,
                        ratio.doubt,
                        bias,
                        source.error[index],
                    )

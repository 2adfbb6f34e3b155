"""Rules for the sources of samples."""

from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job


def check_sources(job: Job) -> None:
    """Refuse keys on sources that contradict each other, or that would have no effect."""
    samples = job.samples
    has_column = bool(samples and samples.source is not None)
    if samples and samples.trusted and not has_column:
        remedy = 'Name the column that tells them apart, as in samples.source = "Type".'
        raise job.refuse(("samples", "trusted"), "the samples have no sources", remedy)
    if samples and has_column:
        if not samples.trusted:
            cause = "no source is trusted, and the histogram and the variogram need exact samples"
            raise job.refuse(("samples", "source"), cause, 'List the best, as in samples.trusted = ["DDH"].')
        if job.multivariate and job.multivariate.fractions:
            cause = "size fractions cannot be combined with sources: their masses have no model of error"
            raise job.refuse(("samples", "source"), cause, "Choose the exact samples with samples.where.")
        if samples.move_to_nodes:
            cause = "samples of several sources cannot be moved to nodes: an inexact one fixes no node"
            raise job.refuse(("samples", "move_to_nodes"), cause, "Remove this key.")
    trusted = {label_key(str(each)) for each in samples.trusted} if samples else set()
    for name, variable in job.variables.items():
        keys = [label_key(source) for source in variable.sources]
        for source, key in zip(variable.sources, keys, strict=True):
            place = ("variables", name, "sources", source)
            if not has_column:
                remedy = "Give samples.source and samples.trusted, or remove this table."
                raise job.refuse(place, "the samples have no sources", remedy)
            if key in trusted:
                remedy = "Remove this table, or take the source out of samples.trusted."
                raise job.refuse(place, f"{source} is trusted, and so has no bias and no error", remedy)
            if keys.count(key) > 1:
                raise job.refuse(place, "this source is given twice, in two spellings", "Keep one of them.")

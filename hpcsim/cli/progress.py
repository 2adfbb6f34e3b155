"""Print how many finished batches `hpcsim run` would find in its checkpoint, given the same arguments."""

from argparse import ArgumentParser, Namespace

from hpcsim.cli import run
from hpcsim.cli.console import say


def define(parser: ArgumentParser) -> None:
    run.define(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.job.load import load_job
    from hpcsim.results.checkpoint import finished_batches, wanted_realizations

    job = load_job(arguments.job, arguments.overrides)
    wanted = wanted_realizations(job.simulation.realizations, arguments.shard)
    say(str(0 if arguments.restart else finished_batches(arguments.output or job.result_file, wanted)))

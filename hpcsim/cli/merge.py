"""Put together the result of a job whose shards `hpcsim run --shard` has written."""

from argparse import ArgumentParser, Namespace

from hpcsim.cli import options, run


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    run.add_output(parser)
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    run.start(arguments, merge=True)

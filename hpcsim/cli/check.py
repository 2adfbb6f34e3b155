"""Validate a job and describe its data, without simulating."""

from argparse import ArgumentParser, Namespace

from hpcsim.cli import options


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.job.load import load_job
    from hpcsim.workflow.estimate import describe_cost
    from hpcsim.workflow.journal import Journal
    from hpcsim.workflow.study import prepare

    study = prepare(load_job(arguments.job, arguments.overrides), Journal())
    print(f"{describe_cost(study)}\n{arguments.job} is valid.")

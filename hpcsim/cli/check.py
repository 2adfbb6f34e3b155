"""Validate a job and describe its data, without simulating."""

from argparse import ArgumentParser, Namespace

from hpcsim.cli import options
from hpcsim.cli.console import say


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.job.load import load_job
    from hpcsim.workflow.estimate import describe_cost
    from hpcsim.workflow.journal import Journal
    from hpcsim.workflow.outputs import check_outputs
    from hpcsim.workflow.study import prepare

    job = load_job(arguments.job, arguments.overrides)
    check_outputs(job, job.result_file, overwrite=True)
    say(describe_cost(prepare(job, Journal())))
    if job.result_file.exists():
        say(f"{job.result_file} exists, so a run needs --overwrite or --output.")
    say(f"{arguments.job} is valid.")

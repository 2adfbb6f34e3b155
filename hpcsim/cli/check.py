"""Validate a job and describe its data, without simulating."""

from argparse import ArgumentParser, Namespace

from hpcsim.cli import options
from hpcsim.cli.console import say


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    options.add_memory(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.job.load import load_job
    from hpcsim.workflow.estimate import check_fit, describe_cost
    from hpcsim.workflow.journal import Journal
    from hpcsim.workflow.memory import default_budget, parse_size
    from hpcsim.workflow.outputs import check_run_outputs
    from hpcsim.workflow.study import prepare

    job = load_job(arguments.job, arguments.overrides)
    check_run_outputs(job, job.result_file, overwrite=True)
    budget = default_budget(1) if arguments.memory is None else parse_size(arguments.memory)
    study = prepare(job, Journal())
    say(describe_cost(study, budget))
    # More ranks would shrink any other method's need, and this command does not know how many will run.
    if job.simulation.method == "spectral" or arguments.memory is not None:
        check_fit(study, 1, 1, budget)
    if job.result_file.exists():
        say(f"{job.result_file} exists, so a run needs --overwrite or --output.")
    if job.output.gslib and job.output.gslib.exists():
        say(f"{job.output.gslib} exists, so a run needs --overwrite.")
    say(f"{arguments.job} is valid.")

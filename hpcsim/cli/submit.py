"""Submit a job to Slurm: a run that requeues itself, an array with a merge, a report, or a scaling study."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    add = parser.add_argument
    add("--output", type=Path, metavar="PATH", help="the result, as for run, or the folder of --scaling")
    options.add_layout(parser)
    options.add_overwrite(parser)
    add("--restart", action="store_true", help="discard the checkpoint of an earlier run")
    add("--ranks", type=int, metavar="N", help="of the run, of each task of an array, and of the report (2)")
    add("--time", default="1:00:00", help="the limit of each job, as Slurm writes it (1:00:00)")
    add("--partition", metavar="NAME", help="Slurm's partition")
    add("--account", metavar="NAME", help="the account to charge")
    add("--mpi", metavar="TYPE", help="srun's --mpi: pmix for Open MPI (SLURM_MPI_TYPE, or pmi2)")
    add("--array", type=int, metavar="N", help="share out the realizations over N jobs, and merge them")
    add("--report", type=Path, metavar="DIR", help="write the report there once the result is whole")
    add("--scaling", metavar="1,2,4", help="submit a scaling study on these numbers of ranks instead")
    add("--weak", action="store_true", help="make it a weak study")
    add("--dry-run", action="store_true", help="print the scripts, and submit nothing")


def execute(arguments: Namespace) -> None:
    from hpcsim.tools.slurm.jobs import Submission, scripts
    from hpcsim.tools.slurm.scripts import submit

    request = Submission(**{field.name: getattr(arguments, field.name) for field in fields(Submission)})
    last = None
    for name, script in scripts(request).items():
        if arguments.dry_run:
            note = f"# Submitted with --dependency=afterok on the {last} job above.\n" if last else ""
            say(script + note)
            last = name
        else:
            last = submit(script, last)
            say(f"Submitted {name} as job {last}, with its log in slurm-{last}{'_*' * (name == 'array')}.out")

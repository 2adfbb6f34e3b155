"""The commands that start other runs: `submit` and `scaling`."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.cli.options import Action
from hpcsim.parallel.stops import Stopped, stopping_on_signals


def submit_command(parser: ArgumentParser) -> Action:
    """Submit a job to Slurm: a run that requeues itself, an array, a report or a scaling study."""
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
    add("--mpi", metavar="TYPE", help="srun's --mpi: pmix for Open MPI (SLURM_MPI_TYPE, or the site's)")
    add("--array", type=int, metavar="N", help="share out the realizations over N jobs, and merge them")
    add("--report", type=Path, metavar="DIR", help="write the report there once the result is whole")
    add("--scaling", metavar="1,2,4", help="submit a scaling study on these numbers of ranks instead")
    add("--weak", action="store_true", help="make it a weak study")
    add("--dry-run", action="store_true", help="print the scripts, and submit nothing")

    def execute(arguments: Namespace) -> None:
        from hpcsim.tools.slurm import Submission, scripts, submit

        request = Submission(**{field.name: getattr(arguments, field.name) for field in fields(Submission)})
        last = None
        for name, script in scripts(request).items():
            if arguments.dry_run:
                note = f"# Submitted with --dependency=afterok on the {last} job above.\n" if last else ""
                say(script + note)
                last = name
            else:
                last = submit(script, last)
                tasks = "_*" if name == "array" else ""
                say(f"Submitted {name} as job {last}, with its log in slurm-{last}{tasks}.out")

    return execute


def scaling_command(parser: ArgumentParser) -> Action:
    """Time a job on several numbers of ranks, as a strong or a weak scaling study."""
    options.add_job(parser)
    parser.add_argument(
        "--ranks", type=_counts, required=True, metavar="1,2,4", help="the numbers of ranks to run on"
    )
    text = "the numbers of groups to try on each (default: as `hpcsim run`)"
    parser.add_argument("--groups", type=_counts, metavar="1,2", help=text)
    text = "grow the work with the ranks: nodes per block with the parts, and realizations with the groups"
    parser.add_argument("--weak", action="store_true", help=text)
    text = "the mpiexec beside this Python (the default), or srun inside a Slurm allocation"
    parser.add_argument("--launcher", choices=("mpiexec", "srun"), default="mpiexec", help=text)
    text = "the folder for the table and the plot (default: scaling-strong or scaling-weak beside the job)"
    parser.add_argument("--output", type=Path, metavar="DIR", help=text)
    options.add_memory(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        with stopping_on_signals():
            from hpcsim.tools.scaling.launcher import RunFailed
            from hpcsim.tools.scaling.runs import PAGE, PLOT, TABLE, ScalingStudy, study_scaling

            request = ScalingStudy(**{name: getattr(arguments, name) for name in ScalingStudy._fields})
            try:
                differences = study_scaling(request)
            except RunFailed as error:
                say(f"error: {error}", sys.stderr)
                raise SystemExit(1) from None
            except Stopped as error:
                say(f"error: stopped by {error}. A study does not resume, so nothing is kept.", sys.stderr)
                raise SystemExit(1) from None
        for title, name in (("\nTable:", TABLE), ("Plot: ", PLOT), ("Page: ", PAGE)):
            say(f"{title} {request.folder / name}")
        if differences:
            say("\n".join(f"error: {line}" for line in differences), sys.stderr)
            raise SystemExit(1)

    return execute


def _counts(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and 0 < int(word) < 2**31 for word in words):
        raise ArgumentTypeError("give positive whole numbers, as in 1,2,4")
    counts = sorted(map(int, words))
    if len(set(counts)) < len(counts):
        raise ArgumentTypeError("give each number once")
    return counts

"""The command line. A command is a function that defines its options, and returns what carries it out."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from hpcsim import __version__
from hpcsim.cli import cluster, compare, data, infill, results, runs, spacing, validate
from hpcsim.cli.console import launcher_rank, say, showing_log, silence
from hpcsim.cli.options import Parser
from hpcsim.errors import InputError, called_from_shell, check_platform
from hpcsim.parallel.stops import describe_stop, stopping_on_signals

COMMANDS = {
    "composite": data.composite_command,
    "init": data.init_command,
    "run": runs.run_command,
    "merge": runs.merge_command,
    "check": runs.check_command,
    "explore": data.explore_command,
    "validate": validate.validate_command,
    "update": runs.update_command,
    "report": results.report_command,
    "compare": compare.compare_command,
    "export": results.export_command,
    "spacing": spacing.spacing_command,
    "infill": infill.infill_command,
    "submit": cluster.submit_command,
    "progress": runs.progress_command,
    "scaling": cluster.scaling_command,
}
# A signal makes these remove their working files. `run` and `merge` see to it, and keep a checkpoint.
_WRITING = (
    "composite",
    "init",
    "explore",
    "validate",
    "update",
    "report",
    "compare",
    "export",
    "spacing",
    "infill",
)


def main(words: Sequence[str] | None = None) -> int:
    """Carry out the command in `words`, or else in the program's arguments, and return its exit code."""
    if words is None:
        _spare_the_collector()
    parser = Parser(prog="hpcsim", description="Geostatistical simulation of mineral deposits.")
    parser.add_argument("--version", action="version", version=f"hpcsim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    actions = {
        name: define(commands.add_parser(name, help=define.__doc__, description=define.__doc__))
        for name, define in COMMANDS.items()
    }
    for name in (*_WRITING, "run", "merge", "check"):
        text = "print the small warnings and the repeats too"
        commands.choices[name].add_argument("--all-warnings", action="store_true", help=text)
    # Ranks are the parallelism, and an idle pool of BLAS threads only spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Many cluster file systems refuse HDF5's locks. No file needs them: none is read before it is whole.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    try:
        with called_from_shell():
            with nullcontext() if launcher_rank() == 0 else silence():
                arguments = parser.parse_args(words)
            check_platform()
            with (
                showing_log(getattr(arguments, "all_warnings", False)),
                stopping_on_signals(resumes=False) if arguments.command in _WRITING else nullcontext(),
            ):
                actions[arguments.command](arguments)
    except InputError as error:
        say(f"error: {error}", sys.stderr)
        return 2
    except (KeyboardInterrupt, MemoryError) as error:
        message, code = describe_stop(error)
        say(message, sys.stderr)
        return code
    return 0


def _spare_the_collector() -> None:
    """Make garbage collection rarer, since it would search the imports' many lasting objects each time."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

"""hpcsim, with a run that stands still until a signal comes.

In a job's first attempt, the last rank waits after HOLD_AFTER batches, and the others wait for it inside MPI.
"""

import os
import sys
import time
from pathlib import Path

from hpcsim.cli import main


def hold(after):
    from hpcsim.results.checkpoint import Checkpoint

    save, saved = Checkpoint.save, []

    def save_or_wait(self, team, *rest, **keywords):
        if len(saved) == after and team.rank == team.size - 1:
            Path(f"held{os.environ.get('SLURM_ARRAY_TASK_ID', '')}").write_text(str(os.getpid()))
            for _ in range(6000):
                time.sleep(0.05)
        saved.append(save(self, team, *rest, **keywords))
        return saved[-1]

    Checkpoint.save = save_or_wait


if sys.argv[1] == "run" and "SLURM_RESTART_COUNT" not in os.environ:
    hold(int(os.environ.get("HOLD_AFTER", "1")))
sys.exit(main())

#!/bin/bash
# Make one result from the shards of array.slurm. Give it the array's JOB, --set and --output.
# Usage: sbatch --dependency=afterok:ARRAY_ID jobs/merge.slurm JOB [hpcsim merge options]
#SBATCH --job-name=hpcsim-merge
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=1:00:00
#SBATCH --kill-on-invalid-dep=yes
set -euo pipefail

# Load the site's modules here, if hpcsim was installed against the site's MPI.
# Submitted from a checkout, use what `make install` set up; elsewhere, the hpcsim on PATH.
PATH="$SLURM_SUBMIT_DIR/.venv/bin:$PATH"
hpcsim=(hpcsim)

exec "${hpcsim[@]}" merge "$@"

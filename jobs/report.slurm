#!/bin/bash
# The report, once a run or a merge has succeeded. If that fails, this job is cancelled.
# Usage: sbatch --dependency=afterok:RUN_ID jobs/report.slurm RESULT.nc --output DIR [hpcsim report options]
#SBATCH --job-name=hpcsim-report
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=1:00:00
#SBATCH --kill-on-invalid-dep=yes
set -euo pipefail

# Load the site's modules here, if hpcsim was installed against the site's MPI.
# Submitted from a checkout, use what `make install` set up; elsewhere, the hpcsim on PATH.
PATH="$SLURM_SUBMIT_DIR/.venv/bin:$PATH"
hpcsim=(hpcsim)
# The embedded MPICH needs pmi2. For Open MPI, export SLURM_MPI_TYPE=pmix before submitting.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"

exec srun "${hpcsim[@]}" report "$@"

#!/bin/bash
# Usage: sbatch [sbatch options] jobs/run.slurm JOB [hpcsim run options]
# e.g.   sbatch --ntasks=64 --time=4:00:00 jobs/run.slurm study/job.toml --output study/result.nc
#
# One task is one MPI rank on one core. Options given to sbatch override these.
#SBATCH --job-name=hpcsim
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=1:00:00
set -euo pipefail

# Load the site's modules here, if hpcsim was installed against the site's MPI.

# Submitted from a checkout, use what `make install` set up; elsewhere, the hpcsim on PATH.
PATH="$SLURM_SUBMIT_DIR/.venv/bin:$PATH"

# The embedded MPICH needs pmi2. For Open MPI, export SLURM_MPI_TYPE=pmix before submitting.
# With exec, Slurm's signals reach the ranks and the job's exit code is hpcsim's.
exec srun --mpi="${SLURM_MPI_TYPE:-pmi2}" hpcsim run "$@"

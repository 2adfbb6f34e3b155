#!/bin/bash
# A scaling study, one run after another. Ask for as many tasks as the largest run has ranks.
# Strong: sbatch --ntasks=4 jobs/scaling.slurm JOB --ranks 1,2,4 --output DIR
# Weak:   sbatch --ntasks=4 jobs/scaling.slurm JOB --ranks 1,2,4 --output DIR --weak
# Add --exclusive to sbatch, or other jobs on the nodes disturb the times.
#SBATCH --job-name=hpcsim-scaling
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=1:00:00
set -euo pipefail

# Load the site's modules here, if hpcsim was installed against the site's MPI.
# Submitted from a checkout, use what `make install` set up; elsewhere, the hpcsim on PATH.
PATH="$SLURM_SUBMIT_DIR/.venv/bin:$PATH"
hpcsim=(hpcsim)
# The embedded MPICH needs pmi2. For Open MPI, export SLURM_MPI_TYPE=pmix before submitting.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"

exec "${hpcsim[@]}" scaling "$@" --launcher srun

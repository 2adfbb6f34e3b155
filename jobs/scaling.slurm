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
# A job that is submitted from within srun or mpiexec inherits what those tell their own ranks.
unset "${!SLURM_STEP_@}" PMI_SIZE PMI_RANK PMI_FD "${!OMPI_COMM_WORLD_@}"
# The embedded MPICH needs pmi2. Any other MPI gets the site's default, if it has one. SLURM_MPI_TYPE overrides.
if [[ -e $(dirname "$(command -v "${hpcsim[0]}")")/hydra_pmi_proxy ]] ||
    [[ ! -v I_MPI_PMI_LIBRARY && $(scontrol show config) =~ MpiDefault\ *=\ *(none|.null) ]]; then
    export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"
fi

exec "${hpcsim[@]}" scaling "$@" --launcher srun

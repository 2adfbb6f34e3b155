#!/bin/bash
# Task I of an array 1-N draws the I-th of N ranges of realizations. merge.slurm makes the result.
# Usage: sbatch [--array=1-N] [sbatch options] jobs/array.slurm JOB [hpcsim run options]
# To redo task I alone: HPCSIM_SHARDS=N sbatch --array=I ...
#SBATCH --job-name=hpcsim-array
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=1:00:00
#SBATCH --array=1-4
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
if [[ -z $HPCSIM_SHARDS ]] && ((SLURM_ARRAY_TASK_COUNT != SLURM_ARRAY_TASK_MAX)); then
    echo "error: these are only some tasks of an array. Export HPCSIM_SHARDS, the size of the whole." >&2
    exit 2
fi
set -- "$@" --shard "$SLURM_ARRAY_TASK_ID/${HPCSIM_SHARDS:-$SLURM_ARRAY_TASK_MAX}"

# Each task is a production run. Export HPCSIM_JOBS if these scripts are not in ./jobs.
source "${HPCSIM_JOBS:-$SLURM_SUBMIT_DIR/jobs}/run.slurm"

#!/bin/bash
# A production run. Shortly before the time limit it stops, requeues itself, and then resumes.
# Usage: sbatch [sbatch options] jobs/run.slurm JOB [hpcsim run options]
# One task is one MPI rank on one core: give --ntasks, or --nodes and --ntasks-per-node. Options override these.
#SBATCH --job-name=hpcsim
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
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

# --restart is for the first attempt alone: later ones would discard its work.
resume=()
for word; do [[ $word == --restart ]] || resume+=("$word"); done
((${SLURM_RESTART_COUNT:-0} == 0)) || set -- "${resume[@]}"

# Slurm warns this shell with USR1, and srun passes that on. scancel sends TERM, which ends the shell.
warned="" step=""
trap 'warned=yes; [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null || true' USR1
before=$("${hpcsim[@]}" progress "$@")
code=75
if [[ ! $warned ]]; then
    srun --wait=60 "${hpcsim[@]}" run "$@" &
    step=$!
    while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done # A signal ends `wait` early.
    wait "$step" && code=0 || code=$?
fi

# Only the warning requeues. It gives 75, or 128 and a signal if ranks were slow to stop and were killed.
[[ $warned ]] && ((code == 75 || code > 128)) || exit "$code"
if (($("${hpcsim[@]}" progress "${resume[@]}") <= before)); then
    echo "Not requeued: no batch was finished. Raise --time, or lower simulation.checkpoint_minutes." >&2
    exit 75
fi
echo "Requeueing before the time limit."
# One task of an array has the number of the whole array, so a task is named by both.
scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
exit 75

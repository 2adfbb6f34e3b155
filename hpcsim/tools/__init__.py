"""The programs around a run: compositing, a first job, Slurm jobs and scaling studies."""

"""The order of the steps of each entry point, and nothing else."""

"""From realizations to tonnes, grades and metal. All of them are summed in `inventory`, and nowhere else."""

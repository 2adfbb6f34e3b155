"""The resolved model of a deposit, and the record of its run. Nothing here knows of a job or a file."""

"""A job's samples, domains and bounds, from files or DataFrames, before anything is fitted."""

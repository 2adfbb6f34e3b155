"""A first job, from a table of samples or a GSLIB parameter file."""

"""The reading of a job's `[report]` and its files into `Terms`, which `hpcsim.resource` then counts."""

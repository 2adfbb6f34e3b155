"""From a job's `[report]` to the terms of an assessment, as `hpcsim.fitting` goes from a job to a model."""

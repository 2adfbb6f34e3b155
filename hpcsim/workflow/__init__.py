"""The order of a run: preparing a study, batches, and the result."""

"""The test of a job on holes that it has not seen."""

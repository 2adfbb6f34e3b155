"""Statistics of samples and results."""

"""The checks of a stored result against its samples and model."""

"""The mathematics of mine design, on plain arrays of values."""

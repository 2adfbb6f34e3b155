"""Drivers of other programs. Each prints one line of JSON last: see `benchmarks.outcome`."""

"""Turning bands, with one wave on each line."""

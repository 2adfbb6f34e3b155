"""Simulation methods, each a `plan` step and a `draw` step."""

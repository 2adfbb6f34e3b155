"""Grids, ellipsoids and sets of nodes."""

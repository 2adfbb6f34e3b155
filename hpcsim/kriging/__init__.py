"""Neighbour search and batched kriging."""

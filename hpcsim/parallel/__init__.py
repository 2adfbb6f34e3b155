"""Ranks and their messages, under MPI or on one machine, with their cores, memory and failures."""

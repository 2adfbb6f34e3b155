"""The simulation method of multiple random walks."""

"""Evidence that a simulation is valid."""

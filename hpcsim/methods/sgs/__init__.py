"""Sequential Gaussian simulation, which gives the serial algorithm's values on any number of ranks."""

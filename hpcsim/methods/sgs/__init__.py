"""Sequential Gaussian simulation, exactly, across ranks."""

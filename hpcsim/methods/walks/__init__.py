"""Multiple random walks."""

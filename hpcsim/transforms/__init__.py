"""From grades to Gaussian values and back."""

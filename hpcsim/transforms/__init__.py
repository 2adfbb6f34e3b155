"""Transforms from grades to Gaussian values, and back."""

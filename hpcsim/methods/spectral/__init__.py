"""Spectral simulation: the whole box at once, by FFT."""

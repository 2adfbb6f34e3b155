"""Experimental variograms, and models fitted to them."""

"""Random numbers that are functions of a key and a place, with no generator state."""

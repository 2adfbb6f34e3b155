"""Random numbers that are functions of a key and a place, with no generator state.

A *place* is an integer that stands for what is drawn, such as a node's number.
"""

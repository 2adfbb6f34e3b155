"""Grids, block fields, meshes, seams, ellipsoids and the paths of drill holes."""

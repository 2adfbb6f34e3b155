"""`hpcsim spacing`: how well production volumes would be known, on each of several drill meshes.

A *mesh* is a regular pattern of trial holes. A *truth* is a realization that stands in for the real deposit:
it is sampled on each mesh, and then simulated again from those samples alone.
"""

"""`hpcsim spacing`: how well production volumes would be known, on each of several drill meshes."""

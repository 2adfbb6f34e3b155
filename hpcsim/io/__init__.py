"""Reading users' tables, block models and meshes, and writing output files safely."""

"""The simulation of a model's blocks, batch after batch: the driver, the pipeline, and their cost."""

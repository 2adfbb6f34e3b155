"""From a model to its blocks, batch after batch: the driver, the pipeline, and what they cost."""

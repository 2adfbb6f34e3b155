"""All the checks of a result against its own samples and model, and against samples that it has not seen."""

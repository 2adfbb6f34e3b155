"""From a job's inputs to the model that is simulated: weights, transforms, variograms and geology."""

"""From a model formula to the model's columns."""

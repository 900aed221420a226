"""Pure functions from a model to a prediction, one module per method."""

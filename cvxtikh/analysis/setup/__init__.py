"""From a description to a model and a rule."""

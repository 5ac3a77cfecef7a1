"""From a model's definition to a pure function of its parameters."""

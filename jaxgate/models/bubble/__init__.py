"""The models that have a bubble. Only these files know its parameters."""

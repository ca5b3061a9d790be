"""`--pool`: the cells as one population, by a nonlinear mixed model."""

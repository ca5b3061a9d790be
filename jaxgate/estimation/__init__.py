"""Finding the best values: the problem, the optax loop, starts and profiles."""

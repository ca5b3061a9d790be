"""Many fitted cells: their names, what is kept of each, and statistics across them. No JAX."""

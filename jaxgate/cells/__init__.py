"""Many cells: who they are, what is found in each, and statistics across them.

Only `fitting` and `run`, which fit the cells, need JAX.
"""

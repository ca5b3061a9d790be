"""Fitting: models, the optax loop, uncertainty, comparison and design."""

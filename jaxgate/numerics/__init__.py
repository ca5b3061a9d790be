"""Solvers and quadrature rules. Nothing here knows any physics."""

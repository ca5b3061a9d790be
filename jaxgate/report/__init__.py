"""Plots, tables, HTML and the files that hold them."""

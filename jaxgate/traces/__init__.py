"""From files to sweeps. NumPy only, so that `jaxgate convert` starts at once."""

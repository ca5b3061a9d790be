"""Many channels."""

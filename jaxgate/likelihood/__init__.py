"""How the course of a model becomes a recording: currents, or first latencies."""

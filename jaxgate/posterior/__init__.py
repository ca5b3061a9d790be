"""Drawing from the posterior of a fit: its density, the chains, and what the draws show."""

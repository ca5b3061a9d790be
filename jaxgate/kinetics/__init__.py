"""Gating states under a voltage protocol. It knows no particular model."""

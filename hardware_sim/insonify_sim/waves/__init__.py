"""Echoes from the wave solver, and how a sample describes itself to it."""

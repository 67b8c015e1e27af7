"""Simulated objects, and the physics of their echoes."""

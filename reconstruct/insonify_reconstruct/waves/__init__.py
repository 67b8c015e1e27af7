"""The wave solver that simulation, reverse-time migration and inversion share."""

from insonify_reconstruct.waves.solver import WaveSolver

__all__ = ["WaveSolver"]

"""Simulated samples, echo physics and wire-level instrument emulators."""

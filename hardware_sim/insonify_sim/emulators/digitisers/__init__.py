"""Oscilloscopes: their emulators."""

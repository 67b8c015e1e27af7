"""Multiplexers: their emulators."""

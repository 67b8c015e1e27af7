"""Pulser/receivers and burst generators: their emulators."""

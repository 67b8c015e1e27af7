"""Pulser/receivers and burst generators: their drivers."""

"""Multiplexers: their drivers."""

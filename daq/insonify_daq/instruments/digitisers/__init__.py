"""Oscilloscopes: their drivers."""

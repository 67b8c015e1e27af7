"""Acquisition: frames, drivers, scans, the stream, recordings and file formats."""

__version__ = "0.1.0"

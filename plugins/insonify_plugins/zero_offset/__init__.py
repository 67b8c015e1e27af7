"""Fourier methods for one transducer that is scanned along a line or over a raster."""

"""Phase shift and Stolt's method for one transducer that is scanned along a line or over a raster.

`extrapolation` and `fourier` register them, and the former reuses their layers for plane waves.
"""

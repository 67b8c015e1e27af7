"""Several methods on one frame: their images side by side, and a table of quality and time."""

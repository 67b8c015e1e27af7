"""The simulated objects. They take their echoes from `rays` or `waves`, or play a recording back."""

"""Methods that estimate a map of sound speed from waves sent through the object."""

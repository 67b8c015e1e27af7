"""Scans: what the setup describes, and the loop that acquires it."""

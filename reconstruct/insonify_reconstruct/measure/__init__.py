"""Measurements. They see the recorded frames and the images made from them, and never a simulated sample."""

"""Measurements on images. They see the image and the frame, and never a simulated sample."""

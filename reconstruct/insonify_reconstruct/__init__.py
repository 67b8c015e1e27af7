"""Reconstruction: media, grids, images, the method contract, signal processing and the service."""

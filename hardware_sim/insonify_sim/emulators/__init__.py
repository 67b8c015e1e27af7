"""Instruments emulated at the level of their bytes, and the parts that they share."""

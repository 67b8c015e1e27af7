"""Instrument drivers, and the roles through which a scan uses them."""

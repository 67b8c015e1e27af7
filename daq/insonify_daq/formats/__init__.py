"""Readers and writers of file formats. `builtin.py` lists them."""

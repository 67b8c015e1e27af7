"""Opens a laboratory's own .mat, .h5 or .npz file with a layout: a TOML file that says what is where."""

from insonify_daq.formats.layout.opening import open_with_layout

__all__ = ["open_with_layout"]

"""Methods that carry a wavefield down, depth by depth. Phase shift's code for scans is in `zero_offset`."""

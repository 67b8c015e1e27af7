"""Methods that carry a wavefield down, depth by depth. Their code for scans is in `zero_offset`."""

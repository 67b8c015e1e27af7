"""Files that oscilloscopes save, alone or as a folder with one for each position of a scan."""

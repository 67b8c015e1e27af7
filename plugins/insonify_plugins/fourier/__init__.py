"""Methods that migrate by remapping the data's spectrum. Each module is a plugin of its own."""

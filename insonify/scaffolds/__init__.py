"""What `insonify plugin new` copies. Wherever a file says my-plugin or my_plugin, it puts the new name."""

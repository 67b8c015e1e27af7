"""The plugin hooks, and the one place where plugins are found."""

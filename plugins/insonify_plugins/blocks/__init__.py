"""Building blocks that several built-in methods use, and that the sdk does not promise to others."""

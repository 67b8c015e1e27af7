"""Long work in pieces: on this machine's cores or on a cluster, and resumed after an interruption."""

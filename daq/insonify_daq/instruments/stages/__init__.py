"""Linear and rotary stages: their drivers."""

"""Linear and rotary stages: their emulators."""

"""The conformance kit: checks that a plugin keeps its contract and gets the physics right."""

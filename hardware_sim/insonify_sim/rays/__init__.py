"""Echoes that have scattered or reflected once, summed along rays."""

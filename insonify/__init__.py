"""Ultrasound acquisition and imaging."""

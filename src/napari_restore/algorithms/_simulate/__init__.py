"""Simulated faults, and test images."""

"""Measuring the noise, and choosing parameters from it."""

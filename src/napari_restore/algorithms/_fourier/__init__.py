"""Fourier analysis and filtering."""

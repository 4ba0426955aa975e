"""Filling in masked pixels."""

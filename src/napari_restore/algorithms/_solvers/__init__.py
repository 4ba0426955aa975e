"""Minimisers that several families use."""

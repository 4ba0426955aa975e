"""Recorded steps: saved, loaded and replayed."""

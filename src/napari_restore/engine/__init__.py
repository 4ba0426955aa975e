"""Runs catalogue operations on stacks: axes, regions and automatic values."""

"""Linear and rank filters."""

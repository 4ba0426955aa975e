"""Block matching and collaborative filtering: the parts of BM3D."""

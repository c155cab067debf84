"""The parent's side: start a child, watch it, and read its answer. Needs no NumPy."""

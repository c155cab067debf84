"""Sizes, the projection of a peak, and running a process under a budget. Needs no NumPy."""

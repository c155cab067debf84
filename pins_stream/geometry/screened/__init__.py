"""Clouds that no tree can prune: cheap lower bounds screen their pairs, a block at a time."""

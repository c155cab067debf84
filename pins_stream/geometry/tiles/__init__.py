"""Costs that are made or read a tile at a time."""

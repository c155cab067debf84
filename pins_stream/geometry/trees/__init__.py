"""Clouds whose scans a k-d tree prunes, and their coarse levels."""

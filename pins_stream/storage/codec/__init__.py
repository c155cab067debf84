"""Our own reader and writer of Zarr chunks."""

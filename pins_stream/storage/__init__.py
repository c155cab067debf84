"""Users' files into Zarr; results and checkpoints out."""

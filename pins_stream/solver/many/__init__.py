"""Many problems side by side: the small ones in batches through `solver/small`, and then the rest."""

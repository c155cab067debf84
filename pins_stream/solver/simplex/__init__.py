"""The network simplex that turns PINS's iterate into an exact vertex."""

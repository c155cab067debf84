"""PINS: the proximal outer loop, its Sinkhorn and Newton steps, and their schedule."""

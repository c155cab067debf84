"""`cityblock` and `chebyshev` between points of a lattice, where transport is a flow between neighbours."""

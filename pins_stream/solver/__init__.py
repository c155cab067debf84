"""PINS, the crossover to a vertex, and the certificate."""

"""Results made small enough for the page to draw. Only a supervised child imports this, and NumPy."""
